import * as Effect from "effect/Effect"
import type { InvalidOption, StoreError } from "../../services/Errors.js"
import type { NewEvent, SendVerdict } from "../../services/store/StepRecords.js"
import { packName } from "../../services/store/StoredSteps.js"
import { isStorable } from "../../services/values/Text.js"
import { BATCH_TEXT } from "./adding/Adder.js"
import type { Calls } from "./server/Calls.js"
import * as Deadline from "./server/Deadline.js"
import type { CallerTransactions } from "./transactions/CallerTransactions.js"
import { rowId } from "./wire/Values.js"

/** A shared commit stops growing at this many events, since it keeps their jobs locked. */
const BATCH_EVENTS = 200

interface Call {
  readonly event: NewEvent
  readonly resume: (answer: Effect.Effect<SendVerdict, StoreError>) => void
}

interface Answer {
  readonly verdicts: ReadonlyArray<SendVerdict["verdict"]>
  readonly ids: ReadonlyArray<string | null>
}

const recipientOf = (to: NewEvent["to"]): object => {
  if (typeof to === "string") return { id: rowId(to) }
  return isStorable(to.type) && isStorable(to.unique) ? { type: to.type, holder: to.unique } : {}
}

const pack = ({ to, name, value, unique }: NewEvent): object => ({
  ...recipientOf(to),
  name: packName(name),
  value,
  unique: unique === null ? null : packName(unique),
})

const verdictAt = ({ verdicts, ids }: Answer, index: number): SendVerdict => {
  const verdict = verdicts[index] as SendVerdict["verdict"]
  return verdict === "not-found" ? { verdict } : { verdict, id: ids[index] as string }
}

/** Sends events in the order they came, one statement at a time; those that arrive meanwhile share the next commit. */
export class Sender {
  private readonly queue = new Set<Call>()
  private draining = false

  constructor(
    private readonly calls: Calls,
    private readonly transactions: CallerTransactions,
    private readonly failure: (cause: unknown) => StoreError,
  ) {}

  send(event: NewEvent, tx: unknown): Effect.Effect<SendVerdict, InvalidOption | StoreError> {
    if (tx !== undefined) return this.within(tx, event)
    return Effect.async<SendVerdict, StoreError>((resume) => {
      const call = { event, resume }
      this.queue.add(call)
      if (!this.draining) void this.drain()
      return Effect.sync(() => void this.queue.delete(call))
    })
  }

  private within(tx: unknown, event: NewEvent): Effect.Effect<SendVerdict, InvalidOption | StoreError> {
    const sending = this.transactions.write<Answer>(tx, "send", { events: [pack(event)], deferred: true })
    return Effect.map(sending, (answer) => verdictAt(answer, 0))
  }

  private async drain(): Promise<void> {
    this.draining = true
    while (this.queue.size > 0) {
      const batch = this.nextBatch()
      const request = { events: batch.map(({ event }) => pack(event)) }
      try {
        const answer = await this.calls.write<Answer>("send", request, { deadline: Deadline.USUAL, announce: "work" })
        for (const [index, { resume }] of batch.entries()) resume(Effect.succeed(verdictAt(answer, index)))
      } catch (error) {
        for (const { resume } of batch) resume(Effect.fail(this.failure(error)))
      }
    }
    this.draining = false
  }

  private nextBatch(): Array<Call> {
    const batch = []
    let text = 0
    for (const call of this.queue) {
      if (batch.length === BATCH_EVENTS || text > BATCH_TEXT) break
      this.queue.delete(call)
      batch.push(call)
      text += call.event.value?.length ?? 0
    }
    return batch
  }
}
