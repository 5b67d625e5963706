import * as Effect from "effect/Effect"
import * as Admission from "../../services/catalog/Admission.js"
import { Catalog } from "../../services/catalog/Catalog.js"
import { part } from "../../services/engine/Engine.js"
import * as Policy from "../../services/Policy.js"
import { Settings } from "../../services/Settings.js"
import type { Added, NewJob } from "../../services/store/Store.js"
import { JobStore } from "../../services/store/Store.js"
import * as Template from "../../services/templates/Template.js"
import { show } from "../../services/values/Text.js"
import { nextTurn } from "../../services/values/Time.js"
import { count, plural } from "./Figures.js"
import { complain, note, print, printJson, Status, WrongUsage } from "./Output.js"
import * as Payloads from "./Payloads.js"
import { wait } from "./Wait.js"

interface Flags {
  readonly json?: boolean
  readonly delay?: string
  readonly at?: string
  readonly priority?: number
  readonly unique?: string
  readonly key?: string
  readonly wait?: boolean
}

/** Jobs in one transaction. A longer one would keep the store's workers from renewing their leases. */
const BATCH = 10_000

const filler = (source: string | undefined): ((payload: unknown) => string | undefined) => {
  const template = source === undefined ? undefined : Template.parse(source)
  return (payload) => template && Template.render(template, payload)
}

/** Checks every payload before any is added. */
const admit = (type: string, argument: string | undefined, flags: Flags) =>
  Effect.gen(function* () {
    const catalog = yield* part(Catalog)
    const settings = yield* part(Settings)
    const signature = yield* catalog.find(type)
    if ((flags.key !== undefined) !== (signature.declaration.key === "function")) {
      const message =
        flags.key === undefined
          ? `Type ${show(type)} makes its key with a function, which this command cannot run. Give it with --key.`
          : `Type ${show(type)} ${signature.keyTemplate ? "takes its key from the payload" : "has no key"}. Leave out --key.`
      return yield* new WrongUsage({ message })
    }
    const { delay, at, priority } = flags
    const shared = yield* Admission.refusing(() => Policy.resolveJobOptions({ delay, at, priority }))
    const [uniqueOf, keyOf] = [filler(flags.unique), filler(flags.key)]
    const jobs: Array<NewJob> = []
    for (const { value: payload, line } of yield* Payloads.read(argument)) {
      const entry = (): Admission.Entry => {
        const { unique } = Policy.resolveJobOptions({ unique: uniqueOf(payload) })
        return { signature, payload, json: true, key: keyOf(payload), options: { ...shared, unique } }
      }
      const admitted = yield* Effect.mapError(Admission.all(1, entry, settings.limits), (refusal) =>
        line === undefined ? refusal : new WrongUsage({ message: `Line ${line}: ${refusal.message}` }),
      )
      jobs.push(...admitted)
    }
    return jobs
  })

export const add = (type: string, argument: string | undefined, flags: Flags) =>
  Effect.gen(function* () {
    const store = yield* part(JobStore)
    const jobs = yield* admit(type, argument, flags)
    const added: Array<Added> = []
    const addBatch = Effect.suspend(() => store.add(jobs.slice(added.length, added.length + BATCH))).pipe(
      Effect.map((batch) => added.push(...batch)),
      // A signal waits for the commit, so that the count of what was added is true.
      Effect.uninterruptible,
      Effect.zipLeft(nextTurn),
    )
    const addAll = Effect.repeat(addBatch, { while: (done) => done < jobs.length }).pipe(
      Effect.onError(() =>
        added.length === 0
          ? Effect.void
          : complain(`Stopped early: the first ${count(added.length)} of ${plural(jobs.length, "job")} were added.`),
      ),
    )
    if (jobs.length > 0) yield* addAll
    const existing = added.filter(({ created }) => !created).length
    if (existing > 0 && !flags.json) {
      yield* note(`Skipped ${plural(existing, "job")}: an unfinished job has the same unique value or key.`)
    }
    const ids = added.map(({ id }) => id)
    if (flags.wait) return yield* wait(ids, flags)
    yield* flags.json ? printJson(added) : print(ids.map((id) => `${id}\n`).join(""))
    return Status.ok
  })
