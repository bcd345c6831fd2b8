"""The style sheets of charts and of the page, light and dark."""

CHARTS = """
:root { color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --ink: #1a2230; --soft: #586274; --edge: #d8dde5;
  --grid: #1a223012; --full: #b4bcc9; --blue: #1560d0; --orange: #c95f00; --green: #14793f;
  --purple: #8a46c9; --red: #c62836; --range: #1560d014; --range-key: #1560d030; }
@media (prefers-color-scheme: dark) { :root {
  --page: #0f131a; --card: #181e28; --ink: #e6eaf1; --soft: #9ba6b8; --edge: #323b4a;
  --grid: #e6eaf112; --full: #586377; --blue: #6db1ff; --orange: #ffa552; --green: #58cf8b;
  --purple: #c79bff; --red: #ff7b85; --range: #6db1ff17; --range-key: #6db1ff38; } }
text { font: 12px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: var(--soft); }
text.title { font-size: 15px; font-weight: 600; fill: var(--ink); }
.middle { text-anchor: middle; } .end { text-anchor: end; } .power { font-size: 9.5px; }
.backdrop { fill: var(--card); }
.frame { fill: none; stroke: var(--edge); } .grid { stroke: var(--grid); }
.range { fill: var(--range); } .range.key { fill: var(--range-key); }
.line, .dots { fill: none; stroke-linecap: round; stroke-linejoin: round;
  vector-effect: non-scaling-stroke; }
.line { stroke-width: 1.6; } .dots { stroke-width: 7; }
.dots.small { stroke-width: 4.5; } .dots.large { stroke-width: 9; }
.full { stroke: var(--full); stroke-width: 4.5; }
.rule { stroke: var(--soft); stroke-width: 1.2; stroke-dasharray: 4 5; }
.dashed { stroke-dasharray: 5 4; }
.blue { stroke: var(--blue); } .orange { stroke: var(--orange); } .red { stroke: var(--red); }
.green { stroke: var(--green); } .purple { stroke: var(--purple); }
"""

PAGE = """
:root { --e0: #eef5fb; --e1: #d2e6f5; --e2: #a9d2e6; --e3: #f6e3a1; --e4: #f5b26b; --e5: #ea7a70; }
@media (prefers-color-scheme: dark) { :root {
  --e0: #1d2a3b; --e1: #203c58; --e2: #23587a; --e3: #6e6226; --e4: #96561a; --e5: #b0333b; } }
* { box-sizing: border-box; print-color-adjust: exact; } [hidden] { display: none !important; }
body { margin: 0; background: var(--page); color: var(--ink); overflow-wrap: anywhere;
  font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; }
main { max-width: 1240px; margin: auto; padding: 16px clamp(10px, 3vw, 28px) 48px; }
h1 { font-size: clamp(22px, 4vw, 28px); line-height: 1.2; margin: -6px 0 0; }
h2 { font-size: 18px; margin: 28px 0 10px; } h3 { font-size: 15px; margin: 0; }
p { margin: 8px 0; } .soft, figcaption, dt, th, .legend, label { color: var(--soft); }
.soft, dt, figcaption, .legend, th, label { font-size: 13px; } dd { margin: 0; }
figure, .card, .tiles > div, .alert { background: var(--card); border: 1px solid var(--edge);
  border-radius: 10px; margin: 0; padding: 12px clamp(10px, 2vw, 18px); min-width: 0;
  break-inside: avoid; }
.tiles, .stack, .columns { display: grid; gap: 12px; margin: 12px 0; }
.tiles { grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
.columns { grid-template-columns: 1fr 1fr; }
.columns > figure:last-child:nth-child(odd) { grid-column: 1 / -1; }
.tiles b { display: block; font-size: clamp(19px, 2.4vw, 26px); line-height: 1.3; }
.tiles span { display: block; font-size: 13px; color: var(--soft); }
.good { color: var(--green); } .bad { color: var(--red); }
.alert { border-left: 4px solid var(--orange); margin: 12px 0; }
.alert.severe { border-left-color: var(--red); }
figure { display: flex; flex-flow: row wrap; align-content: start; align-items: baseline;
  justify-content: space-between; gap: 2px 18px; }
.plot, figcaption, figure > section { width: 100%; }
.legend { display: flex; flex-wrap: wrap; gap: 0 14px; list-style: none; margin: 0; padding: 0; }
.legend svg { margin-right: 6px; } .columns .legend { width: 100%; gap: 0 9px; }
.plot { padding: 10px 12px 44px 68px; }
.plot > svg { display: block; width: 100%; height: 200px; overflow: visible; }
summary { cursor: pointer; color: var(--blue); padding: 4px 0; }
details > .card { margin: 8px 0; }
.scroll { overflow: auto; max-height: 560px; } .card.scroll { padding-block: 0; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 10px; text-align: right; white-space: nowrap; } th { font-weight: 500; }
td { border-top: 1px solid var(--edge); } tr > :first-child { text-align: left; }
.scroll thead { position: sticky; top: 0; background: var(--card); }
.modes { overflow-x: auto; } .modes td { padding-block: 3px; }
.modes td:first-child { color: var(--soft); }
.modes th[colspan] { color: var(--ink); font-weight: 600; text-align: center; }
.modes tr > :is(:nth-child(2), :nth-child(5), [colspan]) { border-left: 1px solid var(--edge); }
.masses tr > :is(:nth-child(2), :nth-child(5), :first-child) { border-left: 0; }
.masses tr > :is(:nth-child(3n), [colspan="3"]) { border-left: 1px solid var(--edge); }
.chosen { background: var(--range); font-weight: 600; } .unmatched { color: var(--orange); }
.facts { display: grid; grid-template-columns: fit-content(40%) 1fr; gap: 6px 18px; margin: 0;
  align-items: baseline; align-content: start; } dt { overflow-wrap: normal; }
.facts ol, .facts ul { margin: 0; padding-left: 1.2em; }
.facts ol { columns: 240px; padding: 0; list-style-position: inside; }
.facts summary { padding: 0; } li::marker { color: var(--soft); }
pre { margin: 8px 0 0; white-space: pre-wrap;
  font: 13px/1.6 ui-monospace, Menlo, Consolas, monospace; }
.columns.code { grid-template-columns: repeat(auto-fit, minmax(min(560px, 100%), 1fr)); }
.heading { display: flex; justify-content: space-between; align-items: baseline; }
select, button { font: inherit; font-size: 14px; color: var(--ink); background: var(--page);
  border: 1px solid var(--edge); border-radius: 6px; padding: 3px 10px; cursor: pointer; }

.responses { display: grid; gap: 12px; grid-template-columns: minmax(0, 1fr); }
@media (min-width: 1100px) { .responses.beside { grid-template-columns: minmax(0, 1fr) 480px; } }
#picker { display: flex; flex-wrap: wrap; gap: 6px 12px; width: 100%; margin-bottom: 8px; }
#picker label { display: flex; flex: 1 1 200px; gap: 6px; align-items: baseline; min-width: 0;
  white-space: nowrap; }
#picker select { flex: 1; width: 0; } #verdict { width: 100%; margin: 0; }
#pair .plot { padding-bottom: 20px; } #pair .plot > svg { height: 120px; }
#pair .plot:first-of-type > svg { height: 250px; }
#pair .plot:last-of-type { padding-bottom: 44px; }
#errors th { white-space: normal; overflow-wrap: break-word; padding: 4px 6px; line-height: 1.25; }
#errors thead th + th { text-align: center; vertical-align: bottom; }
#errors td { text-align: center; padding: 5px 6px; border: 2px solid var(--card); font-size: 13px; }
#errors .zero { white-space: normal; overflow-wrap: normal; line-height: 1.1; }
#errors.map { table-layout: fixed; } #errors.map td { padding: 0; border-width: 0; }
.scripted #errors td, .scripted [data-pair] { cursor: pointer; }
.scripted #errors td:hover, #errors .shown { outline: 2px solid var(--ink); outline-offset: -2px; }
.scripted [data-pair]:hover, tr.shown { background: var(--range); }
#worst td { font-size: 13px; padding: 3px 4px; } #worst td:first-child { white-space: normal; }
.scale { display: flex; margin: 10px 0; font-size: 12px; text-align: center; }
.scale span { flex: 1; white-space: nowrap; }
.e0 { background: var(--e0); } .e1 { background: var(--e1); } .e2 { background: var(--e2); }
.e3 { background: var(--e3); } .e4 { background: var(--e4); } .e5 { background: var(--e5); }
.zero { color: var(--soft);
  background: repeating-linear-gradient(135deg, var(--edge) 0 1px, transparent 1px 5px); }
@media (max-width: 760px) {
  .columns, .facts { grid-template-columns: minmax(0, 1fr); } .facts { gap: 0; }
  .facts dd { margin-bottom: 8px; } th, td { padding: 5px 3px; font-size: 12px; } }
@media print { .scroll { max-height: none; } #picker, button { display: none; } }
"""
