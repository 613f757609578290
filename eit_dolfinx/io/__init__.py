"""Case files, measurement files, checkpoints and result folders."""
