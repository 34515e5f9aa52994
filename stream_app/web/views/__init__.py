"""What Redis says about the fleets, as typed answers for the API, the metrics and `status`."""
