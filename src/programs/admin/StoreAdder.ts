import * as Effect from "effect/Effect"
import * as Admission from "../../services/catalog/Admission.js"
import { Catalog } from "../../services/catalog/Catalog.js"
import * as Policy from "../../services/Policy.js"
import { Settings } from "../../services/Settings.js"
import { JobStore } from "../../services/store/Store.js"
import * as Template from "../../services/templates/Template.js"
import { show } from "../../services/values/Text.js"
import { type AddFlags, filler, sharedOf } from "./AddFlags.js"
import type { Adder } from "./Backend.js"
import { WrongUsage } from "./Output.js"
import type * as Payloads from "./Payloads.js"

/** Checks the flags, and answers with the function that turns payloads into jobs. */
const admission = (type: string, flags: AddFlags) =>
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
    const { shared, meta } = yield* Admission.refusing(() => sharedOf(flags))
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
          options: { ...shared, unique, tags: flags.tag && [] },
        }
      }
      return Effect.mapError(Admission.all(batch.length, entryAt, settings.limits), (refusal) => {
        const { index, message } = Admission.itemOf(refusal)
        const line = batch[index]?.line
        return line === undefined ? refusal : new WrongUsage({ message: `Line ${line}: ${message}` })
      })
    }
  })

export const make = (type: string, flags: AddFlags) =>
  Effect.zipWith(
    JobStore,
    admission(type, flags),
    (store, admit): Adder => ({
      check: admit,
      add: (batch) => Effect.flatMap(admit(batch), (jobs) => store.add(jobs)),
    }),
  )
