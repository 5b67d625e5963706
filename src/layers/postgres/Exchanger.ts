import type { ExchangeRequest, ExchangeResponse, Want } from "../../services/store/Claims.js"
import type { ClaimOnAdd } from "./adding/ClaimOnAdd.js"
import { Confirmed } from "./Confirmed.js"
import { toCount, type Waking } from "./hints/Waking.js"
import type { Calls, WriteOptions } from "./server/Calls.js"
import * as Deadline from "./server/Deadline.js"
import { isSimple, type Packed, pack, unpack, withoutPayload } from "./wire/Exchanges.js"
import { runsOf } from "./wire/NewJobs.js"

/** A silent connection is given up this soon, so that a new one can still renew the lease. */
const SHORTEST_DEADLINE = 5000
/** Jobs each way from which an exchange is worth a second connection. */
const LARGE = 200
/**
 * The surplus of a type with keys. A claim of every free key would leave the next one nothing to take until these
 * jobs' successes are written, and other workers nothing at all.
 */
const KEYED_SURPLUS = 400

/** Whether the store gave a large surplus and all that was asked for, so that no limit or key held it back. */
const isBacklogged = ({ wants }: ExchangeRequest, { claims }: Packed): boolean => {
  const filled = claims.filter(({ type, ids }) =>
    wants.some((want) => want.type === type && ids.length === want.room && want.room > want.free),
  )
  return filled.reduce((jobs, { ids }) => jobs + ids.length, 0) >= LARGE
}

/**
 * Sends exchanges. One is a single statement, except while a backlog of quick jobs drains: then writing successes and
 * claiming each keep a server process busy for as long, and sending them side by side measured 1.5 times as fast.
 * If either half fails the exchange does, and the worker's next one repeats the outcomes and releases the claims.
 */
export class Exchanger {
  /** It follows twice the last exchange's time, since one that ran out may have been large rather than lost. */
  private deadline = SHORTEST_DEADLINE
  private backlogged = false
  /** The types whose last claims had keys. */
  private keyed: ReadonlyArray<string> = []
  /** By worker, until it leaves or is lost. */
  private readonly confirmed = new Map<string, Confirmed>()

  constructor(
    private readonly calls: Calls,
    private readonly claimOnAdd: ClaimOnAdd,
    private readonly waking: Waking,
  ) {}

  async exchange(given: ExchangeRequest): Promise<ExchangeResponse> {
    const request = this.keyed.length === 0 ? given : { ...given, wants: given.wants.map((want) => this.bounded(want)) }
    const sentAt = performance.now()
    const apart =
      this.backlogged &&
      request.outcomes.length >= LARGE &&
      request.notes.length + request.checkpoints.length === 0 &&
      request.held === null
    this.backlogged = false
    const confirmed = this.confirmed.get(request.worker) ?? new Confirmed()
    this.confirmed.set(request.worker, confirmed)
    const { packed, answered } = confirmed.exchanging(request.sequence)
    const heard = this.waking.exchanging(request)
    try {
      const answer = await this.send(request, { confirmed: packed, count: toCount(heard) }, apart)
      if (heard !== undefined) this.waking.answered(heard, request, answer)
      if (answer.lost) this.forget(request.worker)
      else answered(answer, apart ? request.outcomes.find(isSimple)?.id : undefined)
      this.backlogged = isBacklogged(request, answer)
      this.keyed = answer.claims.filter(({ keys }) => keys !== null && keys[0] !== null).map(({ type }) => type)
      const large = await this.payloads(withoutPayload(answer))
      this.claimOnAdd.record(request, answer)
      return unpack(answer, large)
    } finally {
      this.deadline = Math.min(Math.max(SHORTEST_DEADLINE, 2 * (performance.now() - sentAt)), Deadline.LONG)
    }
  }

  spawned(worker: string, parent: string, child: string): void {
    this.confirmed.get(worker)?.spawned(parent, child)
  }

  forget(worker: string): void {
    this.confirmed.delete(worker)
    this.waking.forget(worker)
  }

  private bounded(want: Want): Want {
    return this.keyed.includes(want.type) ? { ...want, room: Math.min(want.room, want.free + KEYED_SURPLUS) } : want
  }

  private async payloads(ids: ReadonlyArray<number>): Promise<Map<number, string | null>> {
    if (ids.length === 0) return new Map()
    const payloads = await this.calls.payloads(ids, { deadline: this.deadline, urgent: true })
    // Only a worker that stood still until its jobs were run elsewhere and pruned can meet this.
    if (payloads.size < ids.length) throw new Error("jobs that this worker had claimed are gone")
    return payloads
  }

  private async send(request: ExchangeRequest, extras: object, apart: boolean): Promise<Packed> {
    const { deadline } = this
    const callOptions: WriteOptions = {
      deadline,
      urgent: true,
      announce: request.outcomes.length > 0 ? "ends" : undefined,
    }
    const { successes, rest } = pack(request)
    Object.assign(rest, extras)
    const offer = this.claimOnAdd.take(request)
    if (offer !== undefined) {
      const sent = this.calls.write<Packed>("exchange", Object.assign(rest, { runs: runsOf(offer.jobs) }), callOptions)
      offer.answer(sent.then(({ added }) => added ?? null))
      return sent
    }
    if (!apart) return this.calls.write("exchange", Object.assign(rest, successes), callOptions)
    const halves = [
      this.calls.write("succeed", successes, callOptions),
      this.calls.write<Packed>("exchange", rest, { deadline, urgent: true }),
    ] as const
    await Promise.allSettled(halves)
    return (await Promise.all(halves))[1]
  }
}
