"""Our rewrite of the paper's Protocol 3, on Python integers and in one process.

The paper's authors also used Python, but this is not their code, and theirs may be faster or slower.
k = 64, l = 32, lambda = 80 and a 256-bit q. `splitloop bench step` writes the workload to standard
input as JSON, and reads each step's command and duration from standard output.
"""

import json
import operator
import secrets
import sys
import time

Vector = list[int]

Q = 2**256 - 189
FRACTION = 32
HALF = 1 << (FRACTION - 1)
HIGH_BITS = 254 - FRACTION  # kappa - l + lambda
UNSCALE = pow(2, -FRACTION, Q)


def encode(values: list[float]) -> Vector:
    return [round(value * 2**FRACTION) for value in values]


def centre(value: int, modulus: int) -> int:
    return (value + modulus // 2) % modulus - modulus // 2


def add(a: Vector, b: Vector) -> Vector:
    return [(x + y) % Q for x, y in zip(a, b, strict=True)]


def subtract(a: Vector, b: Vector) -> Vector:
    return [(x - y) % Q for x, y in zip(a, b, strict=True)]


def multiply(matrix: Vector, vector: Vector) -> Vector:
    """The matrix is flat, row after row."""
    width = len(vector)
    rows = (matrix[start : start + width] for start in range(0, len(matrix), width))
    return [sum(map(operator.mul, row, vector)) % Q for row in rows]


def uniform(count: int) -> Vector:
    """One system call for the whole vector. The bias of the reduction is 2**-248."""
    pool = secrets.token_bytes(32 * count)
    return [int.from_bytes(pool[start : start + 32], "big") % Q for start in range(0, len(pool), 32)]


def signed(count: int, bits: int) -> Vector:
    return [secrets.randbits(bits) - (1 << (bits - 1)) for _ in range(count)]


def share(secret: Vector) -> tuple[Vector, Vector]:
    mask = uniform(len(secret))
    return mask, subtract(secret, mask)


class System:
    """The client and both parties. A pair holds party 0's share and party 1's."""

    def __init__(self, phi: list[float], states: int) -> None:
        self.phi = share(encode(phi))
        self.state = share([0] * states)

    def step(self, measurement: list[float]) -> list[float]:
        states = len(self.state[0])
        y = share(encode(measurement))
        psi = self.mult((self.state[0] + y[0], self.state[1] + y[1]))
        self.state = self.trunc((psi[0][:states], psi[1][:states]))
        return [centre(u, Q) / 4**FRACTION for u in add(psi[0][states:], psi[1][states:])]

    def mult(self, xi: tuple[Vector, Vector]) -> list[Vector]:
        plain_u, plain_v = uniform(len(self.phi[0])), uniform(len(xi[0]))
        u, v, w = share(plain_u), share(plain_v), share(multiply(plain_u, plain_v))
        s_shares = [subtract(self.phi[party], u[party]) for party in (0, 1)]
        t_shares = [subtract(xi[party], v[party]) for party in (0, 1)]
        products = []
        for party in (0, 1):
            # Each party reconstructs S and T for itself.
            s, t = add(*s_shares), add(*t_shares)
            right = add(v[party], t) if party else v[party]
            products.append(add(add(multiply(u[party], t), multiply(s, right)), w[party]))
        return products

    def trunc(self, x: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        high, low = share(signed(len(x[0]), HIGH_BITS)), share(signed(len(x[0]), FRACTION))
        first, second = add(x[0], low[0]), add(x[1], low[1])
        opened = add(
            [value + (r << FRACTION) for value, r in zip(first, high[0], strict=True)],
            [value + (r << FRACTION) + HALF for value, r in zip(second, high[1], strict=True)],
        )
        second = subtract(second, [centre(centre(y, Q) - HALF, 1 << FRACTION) for y in opened])
        return [UNSCALE * value % Q for value in first], [UNSCALE * value % Q for value in second]


def main() -> None:
    workload = json.load(sys.stdin)
    system = System(workload["phi"], workload["states"])
    steps = []
    for measurement in workload["measurements"]:
        start = time.perf_counter()
        command = system.step(measurement)
        steps.append((command, time.perf_counter() - start))
    json.dump(steps, sys.stdout)


if __name__ == "__main__":
    main()
