"""What a user calls beside reduce: inspect, verify, simulate, frequency_response, compare."""
