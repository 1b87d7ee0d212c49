"""Fit on rows that exist only on the workers of a Dask cluster, which runs on this machine."""

import dask.array as da
from distributed import Client, LocalCluster

from skmeb import MaxMarginCoreset, MinimumEnclosingBall


def main() -> None:
    X = da.random.default_rng(0).standard_normal((400_000, 10), chunks=(100_000, -1)).persist()
    y = X[:, 0] + X[:, 1] ** 2 > 1

    ball = MinimumEnclosingBall().fit(X)
    print(f"Radius {ball.radius_:.6f}, held by rows {ball.support_.tolist()}")
    print(f"  {ball.certificate_}")

    model = MaxMarginCoreset(loss="squared_hinge").fit(X, y)
    accuracy = (model.predict(X) == y).mean()  # Lazy until it is computed.
    print(
        f"Linear accuracy {accuracy.compute():.3f}; {len(model.support_):,} support rows stayed put"
    )
    print(f"  {model.certificate_}")


if __name__ == "__main__":  # Worker processes import this file.
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
    ):
        main()
