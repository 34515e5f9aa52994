"""Kafka and Faust: topics, intake, the journal and the worker."""
