import { written } from "../harness/numbers.mjs"
import { against, draining } from "./steps.mjs"

const ON_SQLITE = 200_000
const ON_POSTGRES = 100_000

export const drainSqlite = {
  name: "drain-sqlite",
  about: "no-op jobs, against plainjob and BullMQ on Redis",
  needs: ["redis-server"],
  sides(scale) {
    const count = ON_SQLITE * scale
    return {
      jobscope: draining("sqlite", { count }),
      "jobscope with Effect": draining("sqlite", { count, queue: "jobscope-effect" }),
      plainjob: draining("sqlite", { count, queue: "plainjob" }),
      "BullMQ on Redis": draining("redis", { count, queue: "bullmq" }),
    }
  },
  rows(figures, scale) {
    const peers = ["plainjob", "BullMQ on Redis"]
    return [
      ...against(figures, peers, { work: `Drain ${written(ON_SQLITE * scale)} no-op jobs`, atLeast: 6 }),
      ...against(figures, peers, {
        work: "The same in Effect, with a schema and a timeout",
        side: "jobscope with Effect",
        atLeast: 3,
      }),
      {
        work: "The same in Effect, with a schema and a timeout",
        unit: "/s",
        ours: figures["jobscope with Effect"].rate,
        against: "Promise handlers",
        theirs: figures.jobscope.rate,
        atLeast: 0.7,
      },
    ]
  },
}

/** Faster, on two cores, than the settings that its documentation gives. */
const tuned = { concurrency: 8, localQueue: 5000 }

/** It commits once for each job, so all of them would take minutes. */
const bullmq = "BullMQ, a twentieth of the jobs"

export const drainPostgres = {
  name: "drain-postgres",
  about: "no-op jobs, against Graphile Worker, pg-boss and BullMQ",
  sides(scale) {
    const count = ON_POSTGRES * scale
    return {
      jobscope: draining("postgres", { count }),
      "Graphile Worker": draining("postgres", { count, queue: "graphile-worker" }),
      "Graphile Worker, tuned": draining("postgres", { count, queue: "graphile-worker", settings: tuned }),
      "pg-boss": draining("postgres", { count, queue: "pg-boss" }),
      [bullmq]: draining("postgres", { count: count / 20, queue: "bullmq" }),
      floor: draining("postgres", { count, queue: "bare-postgres" }),
    }
  },
  rows(figures, scale) {
    const work = `Drain ${written(ON_POSTGRES * scale)} no-op jobs`
    return [
      ...against(figures, ["Graphile Worker, tuned"], { work, atLeast: 2.3 }),
      ...against(figures, ["Graphile Worker", "pg-boss", bullmq], { work, atLeast: 1.5 }),
      ...against(figures, ["floor"], { work }),
    ]
  },
}
