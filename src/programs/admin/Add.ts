import { chunksOf } from "effect/Array"
import * as Effect from "effect/Effect"
import type { Added } from "../../services/store/Store.js"
import type { AddFlags } from "./AddFlags.js"
import { Backend } from "./Backend.js"
import { count, plural } from "./Figures.js"
import { complain, note, print, printJson, Status } from "./Output.js"
import * as Payloads from "./Payloads.js"
import { wait } from "./Wait.js"

/** Lines printed at a time. */
const PRINTED = 10_000

export const add = (type: string, argument: string | undefined, flags: AddFlags) =>
  Effect.gen(function* () {
    const adder = yield* (yield* Backend).adder(type, flags)
    const payloads = yield* Payloads.read(argument)
    // Every payload is checked before any is added. Keeping the checked jobs would take a kilobyte for each line.
    let total = 0
    yield* Payloads.eachBatch(payloads, (batch) => Effect.map(adder.check(batch), () => (total += batch.length)))
    const added: Array<Added> = []
    const addBatch = (batch: ReadonlyArray<Payloads.Payload>) =>
      adder.add(batch).pipe(
        Effect.map((answers) => added.push(...answers)),
        // A signal waits for the commit, so that the count of what was added is true.
        Effect.uninterruptible,
      )
    yield* Effect.onError(Payloads.eachBatch(payloads, addBatch), () =>
      added.length === 0
        ? Effect.void
        : complain(`Stopped early: the first ${count(added.length)} of ${plural(total, "job")} were added.`),
    )
    const existing = added.filter(({ created }) => !created).length
    if (existing > 0 && !flags.json) {
      const other = flags.uniqueFor === undefined ? "an unfinished" : "an unfinished or recent"
      yield* note(`Skipped ${plural(existing, "job")}: ${other} job has the same unique value or key.`)
    }
    if (flags.wait)
      return yield* wait(
        added.map(({ id }) => id),
        flags,
      )
    for (const some of chunksOf(added, PRINTED)) {
      yield* flags.json ? printJson(some) : print(some.map(({ id }) => `${id}\n`).join(""))
    }
    return Status.ok
  })
