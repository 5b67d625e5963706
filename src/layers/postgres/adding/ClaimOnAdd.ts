import { setImmediate as nextTurn } from "node:timers/promises"
import type { ExchangeRequest } from "../../../services/store/Claims.js"
import type { NewJob } from "../../../services/store/Store.js"
import type { Packed } from "../wire/Exchanges.js"
import type { AddResults } from "../wire/NewJobs.js"
import { textIn } from "./Deferred.js"

/** The most that an exchange carries, since its deadline and its worker's lease make no allowance for adds. */
const MOST_JOBS = 100
const MOST_TEXT = 2 ** 20
/** Turns of the event loop within which a worker that was woken begins its exchange. */
const TURNS = 3

/** An add that an exchange may carry. It is answered with `null` if none did, and nothing was written. */
export interface Offer {
  readonly jobs: ReadonlyArray<NewJob>
  readonly answer: (results: Promise<AddResults | null> | null) => void
}

/** Due at once, takes no lock, and needs no more than its row. */
const isPlain = ({ key, unique, delay, at, tags, expires }: NewJob): boolean =>
  key === null && unique === null && delay === 0 && at === null && tags === undefined && expires === undefined

/**
 * Passes a small add to the exchange of an idle worker in this process, which then adds and claims the jobs in one
 * transaction. That spares a round trip and a wait for the disk: a third of the time from an add to its start.
 */
export class ClaimOnAdd {
  /** The slots that the last exchange left free, by type. Empty while one is under way. */
  private readonly idle = new Map<string, number>()
  private offer: Offer | undefined

  constructor(private readonly wakeWorkers: () => void) {}

  /** One at a time. Answers `null` if the jobs are still to be added. */
  add(jobs: ReadonlyArray<NewJob>): Promise<AddResults | null> | null {
    const fits =
      jobs.length <= MOST_JOBS &&
      jobs.every((job) => isPlain(job) && jobs.length <= (this.idle.get(job.type) ?? 0)) &&
      jobs.reduce((text, job) => text + textIn(job), 0) <= MOST_TEXT
    return fits ? new Promise((answer) => void this.hold({ jobs, answer })) : null
  }

  /** An exchange begins. One with anything to write gets no add, since it may have to wait for a tree's lock. */
  take({ outcomes, notes, checkpoints, held }: ExchangeRequest): Offer | undefined {
    const { offer } = this
    this.offer = undefined
    this.idle.clear()
    if (outcomes.length + notes.length + checkpoints.length === 0 && held === null) return offer
    offer?.answer(null)
    return undefined
  }

  /** An exchange has been answered. */
  record({ wants }: ExchangeRequest, { lost, claims }: Packed): void {
    if (lost) return
    for (const { type, free } of wants) this.idle.set(type, free)
    for (const { type, ids } of claims) this.idle.set(type, (this.idle.get(type) ?? 0) - ids.length)
  }

  private async hold(offer: Offer): Promise<void> {
    this.offer = offer
    this.wakeWorkers()
    for (let turn = 0; turn < TURNS && this.offer === offer; turn++) await nextTurn()
    if (this.offer !== offer) return
    this.offer = undefined
    this.idle.clear()
    offer.answer(null)
  }
}
