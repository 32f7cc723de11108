"""`auto` with limits on outputs: a trust region on Gaussian processes of design and inputs."""
