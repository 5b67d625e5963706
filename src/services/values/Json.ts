import { InvalidPayload, LimitExceeded } from "./InputErrors.js"
import { defaults, type Limits } from "./Limits.js"
import { exceeds, SMALL_BYTES } from "./Text.js"

type Subject = "payload" | "result" | "event" | "meta" | "detail"

const limitOf = (subject: Subject): "payload" | "result" => (subject === "payload" ? subject : "result")

const tooLarge = (subject: Subject, limits: Limits): LimitExceeded =>
  new LimitExceeded({
    limit: limitOf(subject),
    message: `The ${subject} is over the limit of ${limits[limitOf(subject)]} bytes of JSON. Store the data elsewhere and pass a reference, or raise limits.${limitOf(subject)}.`,
  })

/**
 * Whether `value` is an instance that JSON would write as `{}` although its class has members: private fields, getters
 * or methods. An instance of a class with only optional fields is plain data.
 */
const isOpaque = (value: object): boolean => {
  let prototype = Object.getPrototypeOf(value)
  if (prototype === null || prototype === Object.prototype || Object.keys(value).length > 0) return false
  // The last prototype is `Object.prototype`, of this realm or another.
  for (; Object.getPrototypeOf(prototype) !== null; prototype = Object.getPrototypeOf(prototype)) {
    const hasMembers = Object.getOwnPropertyNames(prototype).some((name) => name !== "constructor")
    if (hasMembers || /(^|[\s.;{}])#[\p{ID_Start}_$]/u.test(String(prototype.constructor))) return true
  }
  return false
}

/** What JSON would silently drop or turn into something else. */
const lossOf = (value: unknown): string | undefined => {
  if (typeof value === "number") return Number.isFinite(value) ? undefined : String(value)
  if (typeof value !== "object") return `a ${typeof value}`
  if (value instanceof Date) return "an invalid Date"
  const tag = Object.prototype.toString.call(value).slice(8, -1)
  if (tag === "Array") return undefined
  if (tag !== "Object") return `a value of type ${tag}`
  return isOpaque(value as object)
    ? `an instance of ${value?.constructor?.name || "a class"} with no public fields`
    : undefined
}

/** What JSON writes for `value`. A `Buffer`'s `toJSON` is not called, since it would list every byte. */
const writtenFor = (value: unknown, name: string | number): unknown => {
  const toJSON = typeof value === "object" ? (value as { toJSON?: unknown } | null)?.toJSON : undefined
  if (typeof toJSON !== "function" || ArrayBuffer.isView(value)) return value
  if (value instanceof Date && Number.isNaN(value.getTime())) return value
  return toJSON.call(value, String(name))
}

/** Walks `root` and stops at the first fault, so a huge or circular value is refused without being serialised. */
const inspect = (root: unknown, subject: Subject, limits: Limits): void => {
  let budget = limits[limitOf(subject)]
  const path: Array<string | number> = []
  const visit = (given: unknown, name: string | number): void => {
    const value = writtenFor(given, name)
    if (value === undefined) return
    budget -= (typeof value === "string" ? value.length + 2 : 1) + (typeof name === "string" ? name.length : 0)
    if (budget < 0) throw tooLarge(subject, limits)
    if (value === null || typeof value === "string" || typeof value === "boolean") return
    const loss = lossOf(value)
    if (loss !== undefined) {
      const place = [subject, ...path].join(".").slice(0, 200)
      throw new InvalidPayload({ message: `${place} is ${loss}, which JSON cannot hold. Convert it to plain data.` })
    }
    if (typeof value !== "object") return
    if (path.length >= limits.depth) {
      throw new LimitExceeded({
        limit: "depth",
        message: `The ${subject} is circular or nested deeper than the limit of ${limits.depth} levels. Flatten it, or raise limits.depth.`,
      })
    }
    // A list's holes are written too, as null.
    if (Array.isArray(value)) budget -= value.length
    if (budget < 0) throw tooLarge(subject, limits)
    for (const name of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      path.push(name)
      visit((value as Record<string | number, unknown>)[name], name)
      path.pop()
    }
  }
  visit(root, "")
}

/** JSON text, or `null` for `undefined`. Throws `InvalidPayload` or `LimitExceeded`. */
export const encode = (value: unknown, subject: Subject, limits: Limits): string | null => {
  if (value === undefined) return null
  inspect(value, subject, limits)
  const text: string | undefined = JSON.stringify(value)
  if (text !== undefined && exceeds(text, limits[limitOf(subject)])) throw tooLarge(subject, limits)
  return text ?? null
}

const small: Limits = { ...defaults, result: SMALL_BYTES, depth: SMALL_BYTES }

/** The same for a job's `meta` or the detail of its progress, whose limit is fixed. */
export const encodeSmall = (value: unknown, subject: "meta" | "detail"): string | null => {
  try {
    return encode(value, subject, small)
  } catch (error) {
    if (!(error instanceof LimitExceeded)) throw error
    const message = `The ${subject} is circular or over the limit of ${SMALL_BYTES} bytes of JSON. Store the data elsewhere and pass a reference.`
    throw new LimitExceeded({ limit: subject, message })
  }
}

export const decode = (text: string | null): unknown => (text === null ? undefined : JSON.parse(text))
