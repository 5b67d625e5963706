import { InvalidOption, invalidOption } from "../Errors.js"
import * as Policy from "../Policy.js"
import type { Declaration } from "../store/Records.js"
import * as Template from "../templates/Template.js"
import type { DurationInput } from "../values/Durations.js"
import { summaryOf } from "../values/ErrorDetails.js"
import { NAME_BYTES } from "../values/Limits.js"
import { exceeds, isStorable, show } from "../values/Text.js"
import * as AddOptions from "./AddOptions.js"
import { type KeepByOutcome, resolveKeep } from "./Keep.js"

/**
 * A name, its policies and the shape of its data. Adders and workers share it; it holds no handler.
 * `Input` is what an add takes, where a schema turns that into a different `Payload`.
 */
export interface JobType<Payload = unknown, Result = unknown, Failure = never, Input = Payload> {
  readonly name: string
  /** Carries the types. It has no value at run time. */
  readonly "~types"?: { payload: Payload; result: Result; failure: Failure; input: Input }
  /** @internal */
  readonly definition: Definition
}

/** A type with a `batch` policy: its handler takes a list. */
export interface BatchJobType<Payload = unknown, Result = unknown, Failure = never, Input = Payload>
  extends JobType<Payload, Result, Failure, Input> {
  readonly batched: true
}

/** Marks a type whose handler returns `Returned`, which a schema turns into the stored result. It has no value at run time. */
export type Returns<Returned> = { readonly "~returns"?: { value: Returned } }

export type AnyJobType = JobType<unknown, unknown, unknown, unknown>

export interface TypePolicy<Payload> extends Omit<Policy.Policy<Payload>, "key" | "perKey"> {
  /**
   * Jobs with one key start in order, `perKey` at a time; keys take turns. A template such as `"{user}"` is stored
   * with the type, so that the command line and the HTTP API can work out the key too.
   */
  readonly key?: ((payload: Payload) => string | number) | string | undefined
  /** Default 1. A function, or a template such as `"{plan.seats}"`, gives each job its own number when it is added. */
  readonly perKey?: number | ((payload: Payload) => number) | string | undefined
  /** Types with one group share `limit`, `rate`, `keyRate` and their keys. */
  readonly group?: string | undefined
  /** How long finished jobs stay, or `"forever"`: one duration, or one for each outcome. Default 7 days. */
  readonly keep?: DurationInput | KeepByOutcome | undefined
  /** Publishing to one of these topics adds a job of this type. */
  readonly topics?: ReadonlyArray<string> | undefined
  /** Tags for each job, as templates such as `"user:{user}"`. Filters find jobs by them, whatever their type. */
  readonly tags?: ReadonlyArray<string> | undefined
  /** An add's `unique` also matches a finished job that was added within this time. */
  readonly uniqueFor?: DurationInput | undefined
}

/** Between a value and its JSON form. Either step throws on a value that does not fit, and may answer with a promise. */
export interface Codec {
  readonly encode: (value: unknown) => unknown
  readonly decode: (json: unknown) => unknown
}

/** Thrown by a codec whose schema threw instead of answering. That says nothing about the value. */
export class SchemaThrew extends Error {
  constructor(cause: unknown) {
    super(summaryOf(cause), { cause })
  }
}

export interface Codecs {
  readonly payload?: Codec | undefined
  readonly result?: Codec | undefined
  readonly error?: Codec | undefined
}

/** What admitting a job takes. It can be rebuilt from a stored declaration. */
export interface Signature extends Codecs {
  readonly declaration: Declaration
  readonly keyFunction: ((payload: unknown) => string | number) | undefined
  readonly keyTemplate: Template.Template | undefined
  readonly tagTemplates: ReadonlyArray<Template.Template>
  /** Unset when it is a function that this process does not have. A template's function takes the payload's JSON form. */
  readonly perKey: Policy.Resolved["perKey"] | undefined
  readonly fields: ReadonlyArray<Template.Field>
}

export interface Definition extends Signature {
  /** As given, for a worker to lay its own options over. */
  readonly given: Policy.Policy<never>
}

/** Throws `InvalidOption` for text that cannot name a type, a topic, a step or an event. */
export const checkName = (option: string, name: unknown): string => {
  if (typeof name === "string" && name !== "" && !exceeds(name, NAME_BYTES) && isStorable(name)) return name
  throw invalidOption(option, `text of 1 to ${NAME_BYTES} bytes, with no NUL or half surrogate pair`, name)
}

export const checkTopic = (topic: unknown): string => checkName("topic", topic)

const tagTemplatesOf = ({ tags = [] }: Declaration): Signature["tagTemplates"] => tags.map((tag) => Template.parse(tag))

const parseKey = (source: string): Template.Template => {
  const template = Template.parse(source)
  if (template.fields.length > 0) return template
  throw new InvalidOption({
    option: "key",
    message: `Option "key": ${show(source)} names no payload field. Write a template such as "{user}", or use "limit: 1" to run one job at a time.`,
  })
}

const isTemplate = (perKey: unknown): perKey is string => typeof perKey === "string" && perKey.includes("{")

const perKeyBy = (source: string): ((json: unknown) => number) => {
  const template = Template.parse(source)
  if (template.fields.length === 0) throw invalidOption("perKey", 'a number, or a template such as "{seats}"', source)
  return (json) => {
    const text = Template.render(template, json)
    if (/^\d+$/.test(text)) return Number(text)
    throw invalidOption("perKey", "a whole number", text)
  }
}

/** `fields` are payload fields that every job must have. Throws `InvalidOption`. */
export const define = (
  name: string,
  options: TypePolicy<never>,
  codecs: Codecs = {},
  fields: ReadonlyArray<Template.Field> = [],
): AnyJobType => {
  const { key, group, keep, topics = [], tags, uniqueFor, ...rest } = options
  const keyTemplate = typeof key === "string" ? parseKey(key) : undefined
  const given: Policy.Policy<never> = {
    ...rest,
    perKey: isTemplate(rest.perKey) ? perKeyBy(rest.perKey) : (rest.perKey as Policy.Policy<never>["perKey"]),
    key: typeof key === "string" ? (payload) => Template.render(keyTemplate as Template.Template, payload) : key,
  }
  const { perKey, whenBusy, onChildFailure, batch, expires } = Policy.resolve(given, [
    "group",
    "keep",
    "topics",
    "tags",
    "uniqueFor",
    ...Object.keys(codecs),
  ])
  if (!Array.isArray(topics)) throw invalidOption("topics", "a list of topic names", topics)
  const declaration: Declaration = {
    type: checkName("name", name),
    key: key === undefined ? null : typeof key === "string" ? { template: key } : "function",
    perKey: typeof perKey === "number" ? perKey : 1,
    ...(typeof perKey === "function" && {
      perKeyFrom: isTemplate(rest.perKey) ? { template: rest.perKey } : "function",
    }),
    whenBusy,
    onChildFailure,
    ...resolveKeep(keep),
    ...(group !== undefined && { group: checkName("group", group) }),
    topics: [...new Set(topics.map((topic) => checkName("topics", topic)))],
    fields: fields.map((field) => field.name),
    ...(tags !== undefined && { tags: AddOptions.checkTags(tags) }),
    ...(expires !== undefined && expires < Infinity && { expires }),
    ...(uniqueFor !== undefined && { uniqueFor: AddOptions.checkUniqueFor(uniqueFor) }),
  }
  const keyFunction = typeof key === "function" ? (key as Signature["keyFunction"]) : undefined
  const definition: Definition = {
    ...codecs,
    declaration,
    keyFunction,
    keyTemplate,
    tagTemplates: tagTemplatesOf(declaration),
    perKey,
    fields,
    given,
  }
  return { name, definition, ...(batch === null ? {} : { batched: true }) }
}

const storedPerKey = ({ perKey, perKeyFrom }: Declaration): Signature["perKey"] =>
  perKeyFrom === undefined ? perKey : perKeyFrom === "function" ? undefined : perKeyBy(perKeyFrom.template)

export const signatureOf = (declaration: Declaration): Signature => ({
  declaration,
  keyFunction: undefined,
  perKey: storedPerKey(declaration),
  keyTemplate:
    declaration.key === null || declaration.key === "function" ? undefined : Template.parse(declaration.key.template),
  tagTemplates: tagTemplatesOf(declaration),
  fields: declaration.fields.map((name) => ({ name, path: name.split(".") })),
})

/** Throws `InvalidOption` for what is no job type. */
export const definitionOf = (type: AnyJobType): Definition => {
  if (type?.definition !== undefined) return type.definition
  throw invalidOption("type", "a job type made by Job.make or defineJob", type)
}

/** The name of a type that is given by its definition or by name. Throws `InvalidOption`. */
export const nameOf = (type: AnyJobType | string): string => {
  if (typeof type === "string") return type
  if (type?.definition !== undefined) return type.name
  throw invalidOption("type", "a job type or its name", type)
}
