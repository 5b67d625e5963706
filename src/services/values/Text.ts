const SHOWN = 80

/** A short, quoted rendering of any value, for error messages. */
export const show = (value: unknown): string => {
  if (typeof value === "string") return JSON.stringify(value.length > SHOWN ? `${value.slice(0, SHOWN)}…` : value)
  if (typeof value === "function") return "a function"
  if (Array.isArray(value)) return "a list"
  return typeof value === "object" && value !== null ? "an object" : String(value)
}

/** The size of `text` in UTF-8. */
export const byteLength = (text: string): number => Buffer.byteLength(text)

/** Whether `text` takes more than `bytes` in UTF-8. The bytes are counted only if the length does not decide it. */
export const exceeds = (text: string, bytes: number): boolean =>
  text.length > bytes || (text.length * 3 > bytes && byteLength(text) > bytes)

/** Whether every database keeps `text` as it is: no NUL and no half of a surrogate pair. */
export const isStorable = (text: string): boolean => !text.includes("\0") && !/\p{Surrogate}/u.test(text)

/** The message of whatever was thrown. Never throws. */
export const messageOf = (error: unknown): string => {
  try {
    if (typeof error !== "object" || error === null) return String(error)
    const { message } = error as { message?: unknown }
    if (typeof message === "string" && message !== "") return message
    const fields = JSON.stringify(error)
    return fields === "{}" ? String(error) : fields
  } catch {
    return "an error that cannot be printed"
  }
}

const distance = (from: string, to: string): number => {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index)
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1]
    for (let j = 0; j < to.length; j++) {
      const replace = (row[j] as number) + (from[i] === to[j] ? 0 : 1)
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1))
    }
    row = next
  }
  return row[to.length] as number
}

/** The known name that `given` is most likely a misspelling of. */
export const nearest = (given: string, known: Iterable<string>): string | undefined => {
  if (given.length > SHOWN) return undefined
  let best: string | undefined
  let least = Math.max(2, Math.floor(given.length / 3)) + 1
  for (const name of known) {
    const apart = distance(given.toLowerCase(), name.toLowerCase())
    if (apart < least) [best, least] = [name, apart]
  }
  return best
}

/** A sentence that offers the nearest name, or lists the known ones. */
export const suggest = (given: string, known: ReadonlyArray<string>): string => {
  const near = nearest(given, known)
  if (near !== undefined) return `Did you mean ${show(near)}?`
  if (known.length === 0) return "None is known."
  return `Expected one of: ${known.slice(0, 30).map(show).join(", ")}${known.length > 30 ? ", …" : ""}.`
}

/** Bytes of JSON in a job's `meta`, or in the detail of its progress. It is here because threads check it too. */
export const SMALL_BYTES = 4096
