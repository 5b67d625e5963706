import { chunksOf } from "effect/Array"
import * as Effect from "effect/Effect"
import * as AddOptions from "../../services/catalog/AddOptions.js"
import * as Admission from "../../services/catalog/Admission.js"
import { Catalog } from "../../services/catalog/Catalog.js"
import { invalidOption } from "../../services/Errors.js"
import * as Policy from "../../services/Policy.js"
import { Settings } from "../../services/Settings.js"
import type { Added } from "../../services/store/Store.js"
import { JobStore } from "../../services/store/Store.js"
import * as Template from "../../services/templates/Template.js"
import * as Meta from "../../services/values/Meta.js"
import { show } from "../../services/values/Text.js"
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
  readonly uniqueFor?: string
  readonly expires?: string
  readonly tag?: ReadonlyArray<string>
  readonly meta?: string
  readonly wait?: boolean
}

/** Lines printed at a time. */
const PRINTED = 10_000

const filler = (source: string | undefined): ((payload: unknown) => string | undefined) => {
  const template = source === undefined ? undefined : Template.parse(source)
  return (payload) => template && Template.render(template, payload)
}

const metaOf = (flag: string | undefined): string | null => {
  let given: unknown
  try {
    given = flag === undefined ? undefined : JSON.parse(flag)
  } catch {
    throw invalidOption("--meta", 'a JSON object, such as {"tenant": "acme"}', flag)
  }
  return Meta.encode(undefined, given)
}

/** Checks the flags, and answers with the function that turns payloads into jobs. */
const admission = (type: string, flags: Flags) =>
  Effect.gen(function* () {
    const catalog = yield* Catalog
    const settings = yield* Settings
    const signature = yield* catalog.find(type)
    if ((flags.key !== undefined) !== (signature.declaration.key === "function")) {
      const message =
        flags.key === undefined
          ? `Type ${show(type)} makes its key with a function, which this command cannot run. Give it with --key.`
          : `Type ${show(type)} ${signature.keyTemplate ? "takes its key from the payload" : "has no key"}. Leave out --key.`
      return yield* new WrongUsage({ message })
    }
    const { delay, at, priority, expires, uniqueFor, tag: tags } = flags
    const shared = yield* Admission.refusing(() =>
      AddOptions.resolve({ delay, at, priority, expires, uniqueFor, tags, unique: flags.unique && "" }),
    )
    const meta = yield* Admission.refusing(() => metaOf(flags.meta))
    const [uniqueOf, keyOf] = [filler(flags.unique), filler(flags.key)]
    const tagTemplates = [...signature.tagTemplates, ...(shared.tags ?? []).map((tag) => Template.parse(tag))]
    const tagged = { ...signature, tagTemplates }
    return (batch: ReadonlyArray<Payloads.Payload>) => {
      const entryAt = (index: number): Admission.Entry => {
        const payload = batch[index]?.value
        const { unique } = Policy.resolveJobOptions({ unique: uniqueOf(payload) })
        return {
          signature: tagged,
          payload,
          json: true,
          meta,
          key: keyOf(payload),
          options: { ...shared, unique, tags: tags && [] },
        }
      }
      return Effect.mapError(Admission.all(batch.length, entryAt, settings.limits), (refusal) => {
        const { index, message } = Admission.itemOf(refusal)
        const line = batch[index]?.line
        return line === undefined ? refusal : new WrongUsage({ message: `Line ${line}: ${message}` })
      })
    }
  })

export const add = (type: string, argument: string | undefined, flags: Flags) =>
  Effect.gen(function* () {
    const store = yield* JobStore
    const admit = yield* admission(type, flags)
    const payloads = yield* Payloads.read(argument)
    // Every payload is checked before any is added. Keeping the checked jobs would take a kilobyte for each line.
    let total = 0
    yield* Payloads.eachBatch(payloads, (batch) => Effect.map(admit(batch), (jobs) => (total += jobs.length)))
    const added: Array<Added> = []
    const addBatch = (batch: ReadonlyArray<Payloads.Payload>) =>
      Effect.flatMap(admit(batch), (jobs) => store.add(jobs)).pipe(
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
