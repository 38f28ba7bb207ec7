"""A reward is a cost below 0: for each service, or for each job that then leaves."""

from dataclasses import replace

from qnet.model.network import Network
from qnet.model.rows import Counter, Outcome
from qnet.model.table import Table


def rewards(table: Table, network: Network) -> None:
    def rewarded(outcome: Outcome) -> Outcome:
        if not (served := [c.job_class for c in outcome.counts if c.name == "completion"]):
            return outcome
        j, leaving = served[0], len(served) - (outcome.joins is not None) - table.sent(outcome)
        amounts = [network.rewards[j]] * len(served) + [network.exit_rewards[j]] * leaving
        paid = (Counter("reward", j, -float(amount)) for amount in amounts if amount)
        return replace(outcome, counts=(*outcome.counts, *paid))

    if network.rewards.any() or network.exit_rewards.any():
        table.rewrite(rewarded)
