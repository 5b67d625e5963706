import type { Ending, Entry } from "./Entry.js"

/** A task's place in a tree. Only tasks that have a parent, children or a finishing step have one. */
export class Family {
  /** Its unfinished children. */
  readonly children = new Set<Entry>()
  /** Every child it spawned, in order; kept only for a finishing step. */
  readonly spawned: Array<Entry> = []
  /** What its handler, or its finishing step, succeeded with. */
  success: Ending | undefined = undefined
  finishing = false
  /** How many handlers in a row wait on this task. */
  readonly waitDepth: number
  /** The tree's tasks by `unique` value, finished ones too. */
  readonly uniques: Map<string, Entry>
  private identities: Map<string, { readonly entries: Array<Entry>; attempt: object; used: number }> | undefined

  constructor(
    readonly parent: Entry | undefined,
    /** Its parent's handler waits for it and deals with its failure. It does not outlive that attempt. */
    readonly awaited: boolean,
  ) {
    const above = parent === undefined ? undefined : familyOf(parent)
    this.uniques = above?.uniques ?? new Map()
    this.waitDepth = awaited ? (above?.waitDepth ?? 0) + 1 : 0
  }

  /** The nth child with some input in one attempt is the nth with that input in every attempt. */
  identify(child: Entry, attempt: object): Entry {
    this.identities ??= new Map()
    const identity = `${this.finishing}${textOf(child.input)}`
    const same = this.identities.get(identity) ?? { entries: [], attempt, used: 0 }
    this.identities.set(identity, same)
    if (same.attempt !== attempt) Object.assign(same, { attempt, used: 0 })
    if (same.used === same.entries.length) same.entries.push(child)
    return same.entries[same.used++] as Entry
  }
}

/** Inputs that JSON cannot tell apart are told apart by their order alone. */
const textOf = (input: unknown): string => {
  try {
    return JSON.stringify(input, (_, value) => (typeof value === "bigint" ? `${value}n` : value)) ?? ""
  } catch {
    return ""
  }
}

/** The family of `entry`, which becomes the root of a tree if it is in none. */
export const familyOf = (entry: Entry): Family => {
  const { more, options } = entry
  if (more.family === undefined) {
    more.family = new Family(undefined, false)
    if (options.unique !== null) more.family.uniques.set(options.unique, entry)
  }
  return more.family
}

/** Whether `entry` cannot end before `descendant` has. */
export const isAbove = (entry: Entry, descendant: Entry): boolean => {
  for (let at: Entry | undefined = descendant; at !== undefined; at = at.details?.family?.parent) {
    if (at === entry) return true
  }
  return false
}
