"""The most bits per joule: the throughput over the power that the amplifiers and the circuits draw together.

The logarithm of that ratio is ln(total rate) + log_success - ln(drawn). Its last term is not concave, so its tangent,
a price on each watt, stands in for it. Setting the price to 1/drawn and solving again never lowers the efficiency.
Each solve is proven; the price that they settle on is a local optimum.
"""

import cvxpy as cp

import vblast_opt as vb

CIRCUITS = 0.1  # W
AMPLIFIER_EFFICIENCY = 0.35

link = vb.Link.from_budget(tx=2, rx=4, power_dbm=23, path_loss_db=100, bandwidth_hz=20e6, noise_figure_db=7)
price = cp.Parameter(nonneg=True, name="price", value=1 / CIRCUITS)
problem = vb.Problem(link)
drawn = cp.sum(problem.power) / AMPLIFIER_EFFICIENCY + CIRCUITS
problem.maximize(cp.log(cp.sum(problem.rate)) + problem.log_success - price * drawn)
problem.subject_to(budget=cp.sum(problem.power) <= vb.dbm(23))

print("sent (mW)  throughput (Mbit/s)  efficiency (Mbit/J)")
best = 0.0
while True:
    solution = problem.solve()
    watts = solution.power.sum() / AMPLIFIER_EFFICIENCY + CIRCUITS
    efficiency = solution.throughput / watts
    print(f"{1e3 * solution.power.sum():9.2f}  {solution.throughput:19.2f}  {efficiency:19.2f}")
    if efficiency < best * (1 + 1e-4):
        break
    best, price.value = efficiency, 1 / watts
