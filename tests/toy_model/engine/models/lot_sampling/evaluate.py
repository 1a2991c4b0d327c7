from engine.models.lot_sampling.problem import Metrics, Policy, Problem


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    rejection = 1 - (1 - problem.defective_share) ** policy.sample_size
    return Metrics(problem.loss * rejection - problem.test_cost * policy.sample_size, rejection)
