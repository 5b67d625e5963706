import * as Effect from "effect/Effect"
import * as Tracer from "effect/Tracer"
import { InvalidOption, InvalidPayload, invalidOption, LimitExceeded } from "../Errors.js"
import * as Policy from "../Policy.js"
import * as Origin from "../store/Origin.js"
import type { NewJob } from "../store/Store.js"
import * as Template from "../templates/Template.js"
import * as Json from "../values/Json.js"
import type { Limits } from "../values/Limits.js"
import * as Meta from "../values/Meta.js"
import { messageOf, show } from "../values/Text.js"
import * as AddOptions from "./AddOptions.js"
import type { Signature } from "./JobType.js"

/** Why a job was refused before it reached the store. */
export type Refusal = InvalidOption | InvalidPayload | LimitExceeded

/** Options for a list of jobs. `unique` may be worked out from each payload. */
export interface ManyOptions<Input> extends Omit<AddOptions.StoredJobOptions, "unique">, Meta.WithMeta {
  readonly unique?: string | ((payload: Input) => string) | undefined
}

export interface Entry {
  readonly signature: Signature
  readonly payload: unknown
  readonly options: AddOptions.Resolved
  /** The payload is in its JSON form already, as it is from HTTP, a flag or a topic. */
  readonly json?: boolean
  /** Stands in for a key function that is not at hand. */
  readonly key?: string | undefined
  /** As JSON. */
  readonly meta?: string | null
}

const isRefusal = (error: unknown): error is Refusal =>
  error instanceof InvalidOption || error instanceof InvalidPayload || error instanceof LimitExceeded

/** Schemas repeat the value they were given, which may be a megabyte long. */
const LONGEST_COMPLAINT = 1000

export const misfit = (subject: string, type: string, error: unknown): InvalidPayload =>
  new InvalidPayload({
    message: `The ${subject} does not fit type ${show(type)}: ${messageOf(error).slice(0, LONGEST_COMPLAINT)}`,
  })

const keyOf = ({ signature, key: given }: Entry, payload: unknown, json: unknown): string | null => {
  const { declaration, keyFunction, keyTemplate } = signature
  if (declaration.key === "function" && keyFunction === undefined) {
    if (given !== undefined) return Policy.checkName("key", given)
    throw new InvalidOption({
      option: "key",
      message: `Type ${show(declaration.type)} makes its key with a function, which this process does not have. Give "key" with the job, or define the key as a template such as "{user}".`,
    })
  }
  const key =
    keyTemplate === undefined
      ? Policy.keyOf(keyFunction, declaration.whenBusy, payload)
      : Policy.checkName("key", Template.render(keyTemplate, json))
  if (given === undefined || (given === key && declaration.key !== null)) return key
  // The caller counts on an order that the job would not get.
  const message =
    declaration.key === null
      ? `Type ${show(declaration.type)} has no key, so "key" would do nothing. Leave it out, or define the type with a key.`
      : `Type ${show(declaration.type)} makes the key ${show(key)} from this payload, not ${show(given)}. Leave out "key".`
  throw new InvalidOption({ option: "key", message })
}

const perKeyOf = ({ declaration, perKey }: Signature, payload: unknown, json: unknown): number => {
  if (perKey !== undefined) return Policy.perKeyOf(perKey, declaration.perKeyFrom === "function" ? payload : json)
  throw new InvalidOption({
    option: "perKey",
    message: `Type ${show(declaration.type)} works out "perKey" with a function, which this process does not have. Add the job where the type is defined, or define "perKey" as a template such as "{seats}".`,
  })
}

/** Adds the fields that few jobs have, so that the others stay small. */
const withExtras = (job: NewJob, { signature, options }: Entry, json: unknown): NewJob => {
  const { declaration, tagTemplates } = signature
  const expires = options.expires ?? declaration.expires
  const uniqueFor = job.unique === null ? undefined : (options.uniqueFor ?? declaration.uniqueFor)
  if ((expires ?? uniqueFor ?? options.tags ?? declaration.tags) === undefined) return job
  const tags = AddOptions.tagsOf(tagTemplates, options.tags, json)
  return {
    ...job,
    tags: tags.length === 0 ? undefined : tags,
    expires: expires === Infinity ? undefined : expires,
    uniqueFor,
    ...(uniqueFor !== undefined && AddOptions.keptFor(job, uniqueFor)),
  }
}

const admit = (entry: Entry, limits: Limits, trace: string | null): NewJob | Promise<NewJob> => {
  const { payload: codec, declaration, fields, keyTemplate } = entry.signature
  const text = Json.encode(codec && !entry.json ? codec.encode(entry.payload) : entry.payload, "payload", limits)
  // Checked as a worker will see it, so that what is accepted now is not found invalid later.
  const json = codec || keyTemplate || declaration.tags || fields.length > 0 ? Json.decode(text) : entry.payload
  Template.check(fields, json)
  const rowOf = (payload: unknown): NewJob => ({
    type: declaration.type,
    payload: text,
    key: keyOf(entry, payload, json),
    perKey: perKeyOf(entry.signature, payload, json),
    whenBusy: declaration.whenBusy,
    onChildFailure: declaration.onChildFailure,
    keep: declaration.keep,
    keepUnsuccessful: declaration.keepUnsuccessful,
    delay: entry.options.delay,
    at: entry.options.at,
    priority: entry.options.priority,
    unique: entry.options.unique,
    trace: Origin.make(trace, entry.meta ?? null),
  })
  if (codec === undefined) return withExtras(rowOf(json), entry, json)
  const payload = codec.decode(json)
  const build = (decoded: unknown): NewJob => withExtras(rowOf(decoded), entry, json)
  return payload instanceof Promise ? payload.then(build) : build(payload)
}

/** Which item of a list was refused, and why. */
export interface RefusedItem {
  readonly index: number
  readonly message: string
}

export const itemOf = (refusal: Refusal & { readonly item?: RefusedItem }): RefusedItem =>
  refusal.item ?? { index: 0, message: refusal.message }

const refusalOf = (error: unknown, type: string, index: number, count: number): Refusal => {
  const refusal = isRefusal(error) ? error : misfit("payload", type, error)
  if (count === 1) return refusal
  const item: RefusedItem = { index, message: refusal.message }
  return Object.assign(refusal, { item, message: `Item ${index}: ${item.message}` })
}

const traceparent = (span: Tracer.AnySpan | undefined): string | null =>
  span !== undefined && /^[\da-f]{32}-[\da-f]{16}$/.test(`${span.traceId}-${span.spanId}`)
    ? `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`
    : null

/** Checks `count` entries and makes their rows, or refuses them all. `entryAt` may throw a refusal. */
export const all = (
  count: number,
  entryAt: (index: number) => Entry,
  limits: Limits,
): Effect.Effect<ReadonlyArray<NewJob>, Refusal> =>
  Effect.withFiberRuntime((fiber) => {
    const trace = traceparent(fiber.currentContext.unsafeMap.get(Tracer.ParentSpan.key))
    const jobs: Array<NewJob> = []
    const pending: Array<Promise<Refusal | undefined>> = []
    for (let index = 0; index < count; index++) {
      let type = ""
      try {
        const entry = entryAt(index)
        type = entry.signature.declaration.type
        const job = admit(entry, limits, trace)
        if (!(job instanceof Promise)) jobs[index] = job
        else {
          const keep = (ready: NewJob): undefined => {
            jobs[index] = ready
          }
          pending.push(job.then(keep, (error) => refusalOf(error, type, index, count)))
        }
      } catch (error) {
        return Effect.fail(refusalOf(error, type, index, count))
      }
    }
    if (pending.length === 0) return Effect.succeed(jobs)
    return Effect.flatMap(
      Effect.promise(async () => (await Promise.all(pending)).find((refusal) => refusal !== undefined)),
      (refusal) => (refusal === undefined ? Effect.succeed(jobs) : Effect.fail(refusal)),
    )
  })

/** Runs checks that throw refusals. Anything else that they throw is a defect. */
export const refusing = <A>(check: () => A): Effect.Effect<A, Refusal> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(check())
    } catch (error) {
      return isRefusal(error) ? Effect.fail(error) : Effect.die(error)
    }
  })

/** Throws `InvalidOption` for what is not iterable, and for text. */
export const listOf = <A>(option: string, items: Iterable<A>): ReadonlyArray<A> => {
  if (Array.isArray(items)) return items
  if (typeof items === "object" && typeof items?.[Symbol.iterator] === "function") return [...items]
  throw invalidOption(option, "a list", items)
}

const uniqueOf = <Input>(unique: (payload: Input) => string, payload: Input): string => {
  let value: unknown
  try {
    value = unique(payload)
  } catch (error) {
    throw new InvalidPayload({ message: `No unique value could be made for this payload: ${messageOf(error)}` })
  }
  if (typeof value === "string") return value
  throw new InvalidPayload({ message: `The "unique" function returned ${show(value)}; expected a string.` })
}

/** The rows for `payloads` of one type. `extra` names options that the caller reads itself. Their `meta` is laid over `inherited`. */
export const many = <Input>(
  signature: () => Signature,
  payloads: Iterable<Input>,
  given: ManyOptions<Input> | undefined,
  limits: Limits,
  extra: ReadonlyArray<string> = [],
  inherited?: unknown,
): Effect.Effect<ReadonlyArray<NewJob>, Refusal> =>
  Effect.flatten(
    refusing(() => {
      const list = listOf("payloads", payloads)
      const unique = typeof given?.unique === "function" ? given.unique : undefined
      // Each job gets its own value in place of this one.
      const fixed = (unique === undefined ? given : { ...given, unique: "" }) as Policy.JobOptions | undefined
      const shared = fixed === undefined ? Policy.noJobOptions : AddOptions.resolve(fixed, [...extra, "meta"])
      const meta = Meta.encode(inherited, given?.meta)
      const type = signature()
      const entryAt = (index: number): Entry => {
        const payload = list[index] as Input
        if (unique === undefined) return { signature: type, payload, meta, options: shared }
        const own = Policy.resolveJobOptions({ unique: uniqueOf(unique, payload) })
        return { signature: type, payload, meta, options: { ...shared, unique: own.unique } }
      }
      return all(list.length, entryAt, limits)
    }),
  )
