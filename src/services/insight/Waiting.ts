import { isCancelReason } from "../Errors.js"
import { type Inspection, isFinished, stages, states, type TypeRecord, type WorkerRecord } from "../store/Records.js"
import * as Durations from "../values/Durations.js"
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
  "draining",
  "batch",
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

/** The store as it stands around a job. */
export interface Surroundings {
  readonly types: ReadonlyArray<TypeRecord>
  readonly workers: ReadonlyArray<WorkerRecord>
  readonly now: number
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
      const group = type.group === null ? null : `group ${show(type.group)}`
      const held =
        job.key === null ? `Its ${group ?? "type"}` : `Its key ${show(job.key)}${group ? ` in ${group}` : ""}`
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

/** A claimed job counts as running, also while its batch has not started. */
const batchWaits = ({ job }: Inspection, { workers }: Surroundings): Array<Wait> => {
  const batch = workers.find(({ id }) => id === job.worker)?.activity?.filling.find(({ ids }) => ids.includes(job.id))
  if (batch === undefined) return []
  const starts = `It starts when it is full, or ${Durations.format(batch.wait)} after its first job was claimed.`
  return [wait("batch", `Its batch is still filling, with ${batch.jobs} of ${batch.size} jobs. ${starts}`)]
}

/** What keeps workers from claiming any job of the type. */
const typeWaits = (type: TypeRecord, { workers, now }: Surroundings): Array<Wait> => {
  const name = `Type ${show(type.type)}`
  const until = type.pausedUntil === null ? null : new Date(type.pausedUntil)
  const live = workers.filter(({ expiresAt, types }) => expiresAt > now && types.some((own) => own.type === type.type))
  const waits: Array<Wait> = []
  if (type.paused)
    waits.push(wait("paused", `${name} is paused${until ? ` until ${until.toISOString()}` : ""}.`, { until }))
  if (type.workers === 0) waits.push(wait("no-worker", `${name} has no live worker.`))
  else if (live.length > 0 && live.every(({ activity }) => activity?.draining.includes(type.type))) {
    waits.push(wait("draining", `${name} has only workers that are shutting down, and they take no more jobs.`))
  }
  return waits
}

/** The limits that the type, or its group, has reached. */
const limitWaits = ({ rateExhausted }: Inspection, type: TypeRecord, { types }: Surroundings): Array<Wait> => {
  const name = type.group === null ? `Type ${show(type.type)}` : `Group ${show(type.group)}`
  const members = type.group === null ? [type] : types.filter(({ group }) => group === type.group)
  const waits: Array<Wait> = []
  if (type.limit !== null && members.reduce((sum, { counts }) => sum + counts.running, 0) >= type.limit) {
    waits.push(wait("limit", `${name} is at its limit of ${counted(type.limit, "running job", "running jobs")}.`))
  }
  if (rateExhausted && type.rate !== null) {
    waits.push(wait("rate", `${name} has used up its rate of ${Rate.format(type.rate)}.`))
  }
  return waits
}

/** Every cause, the job's own first. Empty only for a job that has finished or is simply running. */
export const explain = (
  inspection: Inspection,
  steps: StepProgress,
  type: TypeRecord,
  around: Surroundings,
): ReadonlyArray<Wait> => {
  const state = stages[inspection.job.stage]
  if (isFinished(state)) return []
  const undoing = steps.undoing ? [undoingWait(inspection, steps)] : []
  const own = ownWaits(inspection, steps, type, around.now)
  if (state === "running") return [...undoing, ...own, ...batchWaits(inspection, around)]
  if (state === "waiting" && inspection.job.stage !== "parked") return [...undoing, ...own]
  const waits = [...own, ...typeWaits(type, around), ...(own.length === 0 ? limitWaits(inspection, type, around) : [])]
  if (waits.length > 0) return [...undoing, ...waits]
  const { running, queued } = type.counts
  return [...undoing, wait("slots", `It waits for a free slot: ${running} running and ${queued} queued of its type.`)]
}
