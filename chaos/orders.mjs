// The job type that uses durable steps, and the checks on it. An order takes two steps, sleeps, takes three events,
// calls a child and takes a last step. A doomed order fails at the end, and some are cancelled on the way.
import { Unrecoverable } from "jobscope/promise"
import { groupBy } from "./history.mjs"
import { say } from "./witness.mjs"

export const EVENTS = [1, 2, 3]
/** In the order in which they run. */
const UNDOABLE = ["reserve", "charge", "ship"]

/** `simple` is the handler of a plain job. */
export const orderWith = (simple, child) =>
  async function order({ millis, failures, doomed }, job) {
    const { id, type, key } = job
    const asJob = ({ attempt, signal }) => ({ id, type, key, attempt, signal })
    const step = async (name, failures = 0) => {
      const run = await job.step(name, (tried) => simple({ millis, failures }, asJob(tried), name), {
        attempts: 3,
        backoff: "20ms",
        undo: async (of, tried) => {
          await simple({ millis, failures }, asJob(tried), `undo ${name}`)
          say("undone", { id, name, of })
        },
      })
      say("passed", { id, name, result: run })
      return run
    }
    await step("reserve")
    await step("charge", failures)
    await job.sleep("pause", millis * 10)
    for (const n of EVENTS) {
      // An order whose add was never acknowledged is sent nothing.
      const { timedOut, value } = await job.waitFor(`event-${n}`, { event: "go", timeout: "10s" })
      if (timedOut || value === EVENTS.at(-1)) break
    }
    await job.call("label", child, { millis })
    const result = await step("ship")
    if (doomed) throw new Unrecoverable("Failing, as the payload asks")
    return result
  }

const byJob = (events, kind) =>
  groupBy(
    events.filter(({ event }) => event === kind),
    ({ id }) => id,
  )

function* finishedStepsStayFinished({ steps, events, runsByJob }) {
  const passes = byJob(events, "passed")
  if (passes.size === 0) yield "no handler got past a step"
  for (const [id, all] of passes) {
    for (const { name, result, at } of all) {
      const stored = steps.get(id).find((step) => step.kind === "step" && step.name === name)
      const again = runsByJob.get(id).find(({ step, live, start }) => step === name && live && start > at)
      if (again) yield `step ${name} of job ${id} ran as ${again.run} after its handler had gone on`
      else if (stored?.result !== result) yield `step ${name} of job ${id} gave ${result}, but holds ${stored?.result}`
    }
  }
}

function* eventsArriveOnce({ steps, sent }) {
  let arrived = 0
  for (const [id, all] of steps) {
    const waits = all.filter(({ kind, state }) => kind === "waitFor" && state === "succeeded")
    const taken = waits.filter(({ result }) => !result.timedOut).map(({ result }) => result.value)
    arrived += taken.length
    if (String(taken) !== String(EVENTS.slice(0, taken.length))) yield `job ${id} took the events [${taken}]`
    const late = waits.find(({ result }) => result.timedOut)
    if (late && sent.get(`${id} ${EVENTS[taken.length]}`) < +late.wakeAt)
      yield `${late.name} of job ${id} timed out, though its event had been acknowledged`
  }
  if (arrived === 0) yield "no event arrived"
}

function* stepsAreUndone({ jobs, steps, events, runsByJob }) {
  const undos = byJob(events, "undone")
  if (undos.size === 0) yield "nothing was undone"
  for (const [id, all] of steps) {
    const { state, error } = jobs.get(id)
    const runs = (runsByJob.get(id) ?? []).filter(({ step, live }) => live && step.startsWith("undo "))
    if (state === "succeeded" && runs.length > 0) yield `job ${id} succeeded, and ran ${runs[0].step}`
    // The third lost worker in a row ends a job, also while it is being undone.
    if (error === null || state === "succeeded" || error.message.includes("Undoing was given up.")) continue
    for (const { name, result } of all.filter(({ kind, state }) => kind === "step" && state === "succeeded")) {
      if (!undos.get(id)?.some((undo) => undo.name === name && undo.of === result))
        yield `job ${id} is ${state}, and its step ${name} was not undone`
    }
    const order = runs.map(({ step }) => UNDOABLE.indexOf(step.slice("undo ".length)))
    if (order.some((place, index) => place > order[index - 1]))
      yield `job ${id} ran ${runs.map(({ step }) => step).join(", ")}`
  }
}

export const stepChecks = {
  "no finished step ran again": finishedStepsStayFinished,
  "events arrived once each, in order": eventsArriveOnce,
  "the steps of failed and cancelled jobs were undone, the latest first": stepsAreUndone,
}
