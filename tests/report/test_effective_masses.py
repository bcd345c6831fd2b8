import numpy as np
import pytest
import scipy.linalg
from structures import STEEL_DENSITY, beam, beam_frequency

import sosolve
from sosolve.model.ports import Port
from sosolve.report.effective_masses import section


def test_a_cantilever_has_the_textbook_shares():
    structure = beam(60)
    M, K = structure.M.toarray(), structure.K.toarray()
    r = np.isin(np.arange(len(M)), structure.translations) * 1.0
    mass = r @ M @ r
    ports = [Port("push", "force"), Port("<wall>", "base acceleration", component="Z", mass=mass)]
    tip = np.eye(len(M))[-2]
    system = sosolve.SecondOrderSystem(
        M, None, K, np.column_stack([tip, -M @ r]), tip, modal_damping=0.02, units="m-kg-s",
        input_names=[port.name for port in ports], input_ports=ports,
    )  # fmt: skip
    result = sosolve.reduce(system, band=(1, 120), channel_error=1e-2, engine="scipy")
    hertz, masses = result.effective_masses.T
    assert hertz == pytest.approx([beam_frequency(x) for x in (1.8751, 4.6941, 7.8548)], rel=1e-4)
    assert masses == pytest.approx((r @ M @ scipy.linalg.eigh(K, M)[1][:, :3]) ** 2, rel=1e-6)
    whole = STEEL_DENSITY * 0.03 * 0.006
    assert masses / whole == pytest.approx([0.6131, 0.1883, 0.0647], rel=5e-3)
    page = section(result)
    assert f"{100 * masses.sum() / mass:.1f} % of {mass:.4g} kg along Z" in page
    assert "<wall>" not in page


def test_a_model_with_forces_alone_has_none():
    result = sosolve.reduce(sosolve.load_example("chain", 50), band=(0, 0.05), engine="scipy")
    assert result.effective_masses is None and not section(result)
