import type * as Context from "effect/Context"
import { invalidOption } from "../../Errors.js"
import type { Parts } from "../../engine/Engine.js"
import type { AttemptObserverService } from "../../exchange/AttemptObserver.js"
import type { ClaimedJob } from "../../exchange/ClaimedJob.js"
import type { ExchangeService } from "../../exchange/Exchange.js"
import { Notes } from "../../exchange/Notes.js"
import { keyShown } from "../../jobs/JobInfo.js"
import type { LogStream } from "../../store/Records.js"
import type { Limits } from "../../values/Limits.js"
import { oneOf } from "../../values/Options.js"
import { messageOf } from "../../values/Text.js"

/** What every handler knows of its job. */
export interface JobFacts<Resource = undefined> {
  readonly id: string
  readonly type: string
  /** From 1. An attempt that was cut short by a shutdown or a lost worker is not counted. */
  readonly attempt: number
  readonly key: string | null
  /** Aborts when the job is cancelled or times out, or its worker must stop. `signal.reason.reason` says which. */
  readonly signal: AbortSignal
  /** The slot's resource. */
  readonly resource: Resource
}

/** The worker that a handler runs in. */
export interface Site {
  readonly type: string
  readonly limits: Limits
  readonly exchange: ExchangeService
  readonly observer: AttemptObserverService
  /** For what a handler asks of the store, such as a spawn. */
  readonly parts: Context.Context<Parts>
  /** The services of whoever started the worker. */
  readonly services: Context.Context<never>
}

export const notesOf = ({ limits }: Site, job: ClaimedJob): Notes => {
  job.notes ??= new Notes(job.claim, limits.output)
  return job.notes
}

export const report = (site: Site, job: ClaimedJob, fraction: number): void => {
  if (typeof fraction !== "number") throw invalidOption("progress", "a number from 0 to 1", fraction)
  // As from 0 / 0, which is no reason to fail a job.
  if (Number.isNaN(fraction)) return
  notesOf(site, job).progress = Math.min(1, Math.max(0, fraction))
  site.exchange.note(job, notesOf(site, job))
}

export const log = (site: Site, job: ClaimedJob, text: unknown, stream: LogStream = "log"): void => {
  if (job.gone) return
  const line = typeof text === "string" ? text : messageOf(text)
  notesOf(site, job).log(line, oneOf("stream", stream, ["log", "stdout", "stderr"]))
  site.exchange.note(job, notesOf(site, job))
}

/** The base of both kinds of handler context. The signal is made only when it is read. */
export class Facts<Resource> implements JobFacts<Resource> {
  readonly id: string
  readonly type: string
  readonly attempt: number
  readonly key: string | null
  readonly #held: ClaimedJob

  constructor(
    held: ClaimedJob,
    readonly resource: Resource,
  ) {
    this.id = held.claim.id
    this.type = held.claim.type
    this.attempt = held.claim.attempt
    this.key = keyShown(held.claim.key)
    this.#held = held
  }

  get signal(): AbortSignal {
    return this.#held.signal
  }

  /** The attempt behind a handler's context, for handlers that kill a process or a thread when its grace ends. */
  static attemptOf(job: object): ClaimedJob | undefined {
    return #held in job ? job.#held : undefined
  }
}
