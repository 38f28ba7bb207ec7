"""PPO. `Trainer.iterate` in trainer.py is one iteration, from top to bottom."""
