import { isCancelReason } from "../Errors.js"
import { type Inspection, isFinished, stages, states, type TypeRecord } from "../store/Records.js"
import * as Rate from "../values/Rate.js"
import { show } from "../values/Text.js"
import type { ListedStep, StepProgress } from "./StepProgress.js"

export const causes = [
  "delay",
  "backoff",
  "key",
  "key-rate",
  "children",
  "stopping",
  "stuck",
  "paused",
  "no-worker",
  "limit",
  "rate",
  "suspect",
  "slots",
  "sleep",
  "event",
  "call",
  "undoing",
] as const
export type Cause = (typeof causes)[number]

/** One thing that keeps a job from starting or ending. */
export interface Wait {
  readonly cause: Cause
  /** A sentence for people. It may quote the job's key and type. */
  readonly message: string
  /** When this cause ends, where that is known. */
  readonly until: Date | null
  /** The jobs that hold its key, or the child that it has called. */
  readonly jobs: ReadonlyArray<string>
  /** The step at which it stands. */
  readonly step?: string
  /** The event that the step waits for. */
  readonly event?: string
}

const wait = (cause: Cause, message: string, more?: Partial<Wait>): Wait => ({
  cause,
  message,
  until: null,
  jobs: [],
  ...more,
})

const counted = (count: number, one: string, many: string): string => `${count} ${count === 1 ? one : many}`

const stepWait = ({ name, kind, attempt, error, wakeAt: until, event, child }: ListedStep): Wait => {
  const step = `${kind === "undo" ? "The undo of step" : "Step"} ${show(name)}`
  const time = until?.toISOString()
  const more = { step: name, until }
  if (child !== null) return wait("call", `${step} waits for job ${child}.`, { ...more, jobs: [child] })
  if (event !== null) {
    const timeout = until === null ? "" : `, until ${time}`
    return wait("event", `${step} waits for the event ${show(event)}${timeout}.`, { ...more, event })
  }
  if (kind === "sleep" || error === null) return wait("sleep", `${step} sleeps until ${time}.`, more)
  return wait("backoff", `${step} failed on try ${attempt}; it backs off until ${time}.`, more)
}

/** What a parked job waits for, leaving out the times that have come. */
const parkedWaits = ({ job }: Inspection, { current }: StepProgress, now: number): Array<Wait> => {
  const waiting = current.filter(({ state, wakeAt }) => state === "waiting" && (wakeAt?.getTime() ?? Infinity) > now)
  if (waiting.length > 0 || job.runAt <= now) return waiting.map(stepWait)
  const until = new Date(job.runAt)
  return [wait("sleep", `It is snoozed until ${until.toISOString()}.`, { until })]
}

const undoingWait = ({ job }: Inspection, { current }: StepProgress): Wait => {
  const undo = current.find(({ kind, finishedAt }) => kind === "undo" && finishedAt === null)
  const why = isCancelReason(job.stopping ?? "") ? "was cancelled" : "has failed"
  const at = undo === undefined ? "" : ` It is at the undo of step ${show(undo.name)}.`
  return wait("undoing", `It ${why}, and ends once its steps have been undone.${at}`, undo && { step: undo.name })
}

/** What holds back this job and no other. */
const ownWaits = (inspection: Inspection, steps: StepProgress, type: TypeRecord, now: number): Array<Wait> => {
  const { job, children, keyHolders } = inspection
  const until = new Date(job.runAt)
  const time = until.toISOString()
  const open = states.reduce((sum, state) => (isFinished(state) ? sum : sum + children[state]), 0)
  const unfinished = counted(open, "unfinished child", "unfinished children")
  switch (job.stage) {
    case "delayed":
      return job.runAt > now ? [wait("delay", `It is scheduled for ${time}.`, { until })] : []
    case "backoff":
      return job.runAt > now
        ? [wait("backoff", `Attempt ${job.attempt} failed; it backs off until ${time}.`, { until })]
        : []
    case "throttled": {
      const rate = type.keyRate === null ? "" : ` of ${Rate.format(type.keyRate)}`
      return job.runAt > now ? [wait("key-rate", `Its key has used up its rate${rate} until ${time}.`, { until })] : []
    }
    case "blocked": {
      const held = job.key === null ? "Its type" : `Its key ${show(job.key)}`
      const holders = `${keyHolders.length === 1 ? "job" : "jobs"} ${keyHolders.join(", ")}`
      return [wait("key", `${held} is held by ${holders}.`, { jobs: keyHolders })]
    }
    case "sleeping":
    case "parked":
      return parkedWaits(inspection, steps, now)
    case "suspect":
      return [wait("suspect", "Two workers died while running it, so it waits for a worker that can run it alone.")]
    case "waiting":
      return [wait("children", `It waits for ${unfinished}.`)]
    case "stopping":
      return [wait("stopping", `It ends as soon as its descendants have stopped: ${unfinished}.`)]
    default:
      if (job.stuck) return [wait("stuck", "Its handler was asked to stop and is still running past its grace.")]
      return job.stopping === null || steps.undoing
        ? []
        : [wait("stopping", `Its handler has been asked to stop (${job.stopping}).`)]
  }
}

/** What holds back every job of the type. */
const typeWaits = (type: TypeRecord, rateExhausted: boolean, due: boolean): Array<Wait> => {
  const name = `Type ${show(type.type)}`
  const waits: Array<Wait> = []
  if (type.paused) waits.push(wait("paused", `${name} is paused.`))
  if (type.workers === 0) waits.push(wait("no-worker", `${name} has no live worker.`))
  if (due && type.limit !== null && type.counts.running >= type.limit) {
    waits.push(wait("limit", `${name} is at its limit of ${counted(type.limit, "running job", "running jobs")}.`))
  }
  if (due && rateExhausted && type.rate !== null) {
    waits.push(wait("rate", `${name} has used up its rate of ${Rate.format(type.rate)}.`))
  }
  return waits
}

/** Every cause, the job's own first. Empty only for a job that has finished or is simply running. */
export const explain = (
  inspection: Inspection,
  steps: StepProgress,
  type: TypeRecord,
  now: number,
): ReadonlyArray<Wait> => {
  const state = stages[inspection.job.stage]
  if (isFinished(state)) return []
  const undoing = steps.undoing ? [undoingWait(inspection, steps)] : []
  const own = ownWaits(inspection, steps, type, now)
  if (state === "running" || (state === "waiting" && inspection.job.stage !== "parked")) return [...undoing, ...own]
  const waits = [...own, ...typeWaits(type, inspection.rateExhausted, own.length === 0)]
  if (waits.length > 0) return [...undoing, ...waits]
  const { running, queued } = type.counts
  return [...undoing, wait("slots", `It waits for a free slot: ${running} running and ${queued} queued of its type.`)]
}
