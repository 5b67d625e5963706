import { invalidOption } from "./InputErrors.js"
import * as Json from "./Json.js"

/** Small facts about where a job came from, such as its tenant, in their JSON form. */
export interface Meta {
  readonly [name: string]: unknown
}

export interface WithMeta {
  /** Laid over what the job inherits, or what the store's `meta` option gives. At most 4 KiB of JSON. */
  readonly meta?: Partial<Meta> | undefined
}

const isPlain = (given: unknown): given is object =>
  Object.prototype.toString.call(given) === "[object Object]" && !("toJSON" in (given as object))

const entriesOf = (given: unknown): Array<[string, unknown]> => {
  if (given === undefined) return []
  if (!isPlain(given)) throw invalidOption("meta", 'a plain object, such as { tenant: "acme" }', given)
  return Object.entries(given).filter(([, value]) => value !== undefined)
}

/** The JSON of `own` laid over `base`, or `null` if that is empty. Throws `InvalidOption`. */
export const encode = (base: unknown, own: unknown): string | null => {
  if (base === undefined && own === undefined) return null
  const entries = [...entriesOf(base), ...entriesOf(own)]
  return entries.length === 0 ? null : Json.encodeSmall(Object.fromEntries(entries), "meta")
}

export const decode = (json: string | null): Meta => (json === null ? {} : JSON.parse(json))
