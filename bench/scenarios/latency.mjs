import { trial } from "../harness/processes.mjs"
import { withStore } from "../harness/stores.mjs"
import { against } from "./steps.mjs"

/** Milliseconds between a SQLite worker's looks for other processes' commits, where nothing wakes it. */
const POLL = 25

const timing = (name, kind, input) => () =>
  withStore(kind, (store) => trial(`latency.${name}`, { queue: "jobscope", store, ...input }))

function sidesFor(kind, peer, peerKind, peerInput, scale) {
  const near = { samples: 500 * scale, pause: 2 }
  const far = { samples: 100 * Math.max(scale, 0.2), pause: kind === "sqlite" ? POLL : 2 }
  return {
    jobscope: timing("near", kind, near),
    [peer]: timing("near", peerKind, { ...near, ...peerInput }),
    "jobscope, two processes": timing("far", kind, far),
    [`${peer}, two processes`]: timing("far", peerKind, { ...far, ...peerInput }),
    "jobscope, cancel": timing("cancel", kind, far),
    ...(kind === "sqlite" && { floor: timing("far", kind, { ...far, queue: "bare-sqlite" }) }),
  }
}

const rowsFor = (figures, peer, cancelTarget) => [
  ...["p50", "p99"].flatMap((figure) =>
    against(figures, [peer], { work: `Add to start, one process, ${figure}`, figure, unit: "ms", atMost: 1 }),
  ),
  {
    work: "Add to start, two processes, p50",
    unit: "ms",
    ours: figures["jobscope, two processes"].p50,
    against: peer,
    theirs: figures[`${peer}, two processes`].p50,
    atMost: 1,
  },
  ...against(figures, figures.floor ? ["floor"] : [], {
    work: "Add to start, two processes, p50",
    side: "jobscope, two processes",
    figure: "p50",
    unit: "ms",
  }),
  { work: "Cancel to signal, two processes, p50", unit: "ms", ours: figures["jobscope, cancel"].p50, ...cancelTarget },
  { work: "Cancel to signal, two processes, p99", unit: "ms", ours: figures["jobscope, cancel"].p99 },
]

export const latencySqlite = {
  name: "latency-sqlite",
  about: "add to start and cancel to signal, against BullMQ on Redis",
  needs: ["redis-server"],
  sides: (scale) =>
    sidesFor("sqlite", "BullMQ on Redis", "redis", { queue: "bullmq", settings: { concurrency: 1 } }, scale),
  // BullMQ can cancel a running job only in the worker's own process.
  rows: (figures) =>
    rowsFor(figures, "BullMQ on Redis", {
      against: "BullMQ's add to start",
      theirs: figures["BullMQ on Redis, two processes"].p50,
      atMost: 1,
    }),
}

export const latencyPostgres = {
  name: "latency-postgres",
  about: "the same, against Graphile Worker",
  sides: (scale) =>
    sidesFor(
      "postgres",
      "Graphile Worker",
      "postgres",
      { queue: "graphile-worker", settings: { concurrency: 1, localQueue: 0 } },
      scale,
    ),
  rows: (figures) =>
    rowsFor(figures, "Graphile Worker", { against: "our add to start", theirs: figures.jobscope.p50, atMost: 2 }),
}
