"""The spec beside its log: each figure's verdict, and the likely causes of a gap."""
