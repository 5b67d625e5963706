// Subscribers to the store's own topics. Some of their jobs fail, which must publish nothing.
import { groupBy } from "../history.mjs"
import { LEASE } from "../types.mjs"

/** The most jobs that one loss names. */
const MOST_NAMED = 1000

const ALL = ["jobscope.failed", "jobscope.skipped", "jobscope.worker-lost"]
/** A type that lists two topics of one event gets one job. */
const policies = {
  alert: { topics: ALL },
  audit: { topics: [...ALL, "jobscope.failed.tree"] },
  orderAlert: { topics: ["jobscope.failed.order"] },
}

const isSubscriber = ({ type }) => type in policies
const isOfFailure = (job) => isSubscriber(job) && job.payload.id !== undefined
const isDoomed = (job) => job.type === "audit" && Number(job.id) % 7 === 0

function* failuresArePublishedOnce({ jobs, count }) {
  const all = [...jobs.values()]
  const published = groupBy(all.filter(isOfFailure), ({ payload }) => payload.id)
  const failed = all.filter((job) => job.state === "failed" && !isSubscriber(job))
  count("failures", failed.length)
  for (const { id } of failed) if (!published.has(id)) yield `the failure of job ${id} was not published`
  for (const [id, own] of published) {
    // A job that has been removed is known only by its events.
    const job = jobs.get(id) ?? own[0].payload
    const expected =
      job.state !== "failed" || isSubscriber(job)
        ? []
        : ["alert", "audit", ...(job.type === "order" ? ["orderAlert"] : [])]
    const got = own.map(({ type }) => type).sort()
    if (String(got) !== String(expected)) yield `job ${id} (${job.type}) is ${job.state}, and was published to [${got}]`
    if (own.some(({ payload }) => payload.type !== job.type || payload.error.reason !== job.error?.reason))
      yield `job ${id} is not as it was published`
  }
}

/** That no skipped run goes unpublished is checked with the schedules. */
function* othersArePublishedOnce({ shared, runs, isFirst, count }) {
  const losses = shared.filter(({ payload }) => payload.worker !== undefined)
  const named = new Set(losses.flatMap(({ payload }) => payload.jobs))
  const cutAt = losses
    .filter(({ payload }) => payload.jobs.length === MOST_NAMED)
    .map(({ payload }) => Date.parse(payload.at))
  const mayBeLeftOut = ({ start, nodeLostAt }) => cutAt.some((at) => at >= start && at <= nodeLostAt + LEASE)
  for (const run of runs) {
    // A thread that is ended at its timeout writes no end either.
    const wasHeld = run.wasKilled && run.live && run.reason === undefined && !isSubscriber(run) && run.type !== "thread"
    if (wasHeld && !named.has(run.id) && !mayBeLeftOut(run))
      yield `${run.run} died with its worker, and no loss names its job`
  }
  if (!isFirst) return
  count("lost workers", losses.filter(({ type }) => type === "alert").length, { rare: true })
  const events = groupBy(shared, ({ payload }) => `${payload.worker ?? payload.schedule} at ${payload.at}`)
  for (const [event, own] of events) {
    const got = own.map(({ type }) => type).sort()
    if (String(got) !== "alert,audit") yield `the event of ${event} was published to [${got}]`
  }
}

const FAILURES = "each failure added one job for each subscriber"
const OTHERS = "each lost worker and skipped run added one job for each subscriber"

export const topics = {
  policies,
  handlers: ({ simple }) => ({
    alert: (_, job) => simple({}, job),
    orderAlert: (_, job) => simple({}, job),
    audit: (_, job) => simple({ failures: isDoomed(job) ? 1 : 0 }, job),
  }),
  beside: (job) => isOfFailure(job) && job.payload.id,
  isShared: (job) => isSubscriber(job) && !isOfFailure(job),
  explains: (job) => isDoomed(job) && job.error.reason === "error",
  checks: { [FAILURES]: failuresArePublishedOnce, [OTHERS]: othersArePublishedOnce },
  breaks: {
    /** One subscriber's declaration loses `jobscope.failed`, so it hears only of the failures of trees. */
    topic: {
      fails: FAILURES,
      store: ({ declare }) => ({
        declare: ({ type, topics, ...rest }) =>
          declare({ ...rest, type, topics: topics.slice(type === "audit" ? 1 : 0) }),
      }),
    },
    /** The loss of a worker is published to no topic. */
    loss: { fails: OTHERS, faults: "kill", on: "sqlite", patch: { from: "topics: [WORKER_LOST]", to: "topics: []" } },
  },
}
