"""What Redis says about the fleets, as typed answers. The API, the metrics and `status` share it."""
