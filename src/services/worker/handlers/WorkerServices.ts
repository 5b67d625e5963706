import * as Context from "effect/Context"
import { JobContext } from "../../attempts/JobContext.js"
import type { Parts } from "../../engine/Engine.js"
import type { AttemptObserverService } from "../../exchange/AttemptObserver.js"
import { Batch, ClaimedJob } from "../../exchange/ClaimedJob.js"
import type { ExchangeService } from "../../exchange/Exchange.js"
import { Notes } from "../../exchange/Notes.js"
import type { Snapshot } from "../../slots/AsyncContext.js"
import { CurrentAttempt } from "../../slots/Attempt.js"
import type { StepServices } from "../../steps/RunState.js"
import { StepRun } from "../../steps/StepRun.js"
import type { Limits } from "../../values/Limits.js"
import type { Rules } from "./JobOutcomes.js"

/** What the parts of one worker share. */
export interface WorkerServices {
  readonly type: string
  readonly limits: Limits
  readonly rules: Rules
  /** The worker has a finishing step, which makes each job's result. */
  readonly hasFinish: boolean
  readonly exchange: ExchangeService
  readonly observer: AttemptObserverService
  /** For what a handler asks of the store, such as a spawn. */
  readonly parts: Context.Context<Parts>
  /** The services of whoever started the worker. */
  readonly services: Context.Context<never>
  readonly steps: StepServices
  /** The async context in which the worker was started. All of the user's code starts in it. */
  readonly snapshot: Snapshot
}

export const notesOf = ({ limits }: WorkerServices, job: ClaimedJob): Notes => {
  job.notes ??= new Notes(job.claim, limits.output)
  return job.notes
}

/** The job's steps, which begin with their first use. */
export const stepsOf = ({ steps }: WorkerServices, job: ClaimedJob): StepRun => {
  job.steps ??= new StepRun(job, steps)
  return job.steps as StepRun
}

/** Whether a handler's `context` is that of a stored job, and not of a pool's task. */
export const isStoredJob = (context: object): boolean => context instanceof JobContext && context.type !== undefined

/** For a Promise handler that runs an Effect: the services that an Effect handler would have had in its place. */
export const handlerServices = (context: object): Context.Context<never> => {
  const run = JobContext.attemptOf(context)
  if (run === undefined) return Context.empty()
  const job = run instanceof Batch ? run.members[0] : run
  return Context.add(job instanceof ClaimedJob ? job.holder.services : Context.empty(), CurrentAttempt, run)
}
