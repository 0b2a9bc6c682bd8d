"""Every kind of read, each as a plan that runs on one state or on shards."""
