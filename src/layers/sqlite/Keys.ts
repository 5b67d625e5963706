import type { Sql } from "./file/Sql.js"
import { Code, hasEnded, holdsKey } from "./file/Stages.js"
import { membersOf } from "./Members.js"

/** A row of `keys`. */
export interface Key {
  readonly type: number
  readonly key: string
  /** Whether the table has the row. */
  readonly stored: boolean
  unfinished: number
  holders: number
  blocked: number
  rejoined: number
  head: number
  widest: number
}

/** Accounts for jobs of the key that enter `stage`, or with a negative number, leave it. */
export const count = (key: Key, stage: Code, jobs: number): void => {
  if (!hasEnded(stage)) key.unfinished += jobs
  if (holdsKey(stage)) key.holders += jobs
  if (stage === Code.blocked) key.blocked += jobs
  if (stage === Code.rejoined) key.rejoined += jobs
}

/** Adds up a figure over the rows that the types of a group have for one key. */
export const total = (rows: ReadonlyArray<Key>, figure: "unfinished" | "holders" | "blocked" | "rejoined"): number => {
  let sum = 0
  for (const row of rows) sum += row[figure]
  return sum
}

/** The keys that one transaction has touched. They are read and written a set at a time, not key by key. */
export class Keys {
  private readonly byType = new Map<number, Map<string, Key>>()
  private readonly members = new Map<number, ReadonlyArray<number>>()

  constructor(private readonly sql: Sql) {}

  get(type: number, name: string): Key {
    const keys = this.ofType(type)
    if (!keys.has(name)) this.read(type, [name])
    return keys.get(name) as Key
  }

  membersOf(type: number): ReadonlyArray<number> {
    if (!this.members.has(type)) this.members.set(type, membersOf(this.sql, type))
    return this.members.get(type) as ReadonlyArray<number>
  }

  /** Whether another type counts towards the keys of this one. */
  isShared(type: number): boolean {
    return this.membersOf(type).length > 1
  }

  /** The key's row in each type of the group. */
  shared(type: number, name: string): ReadonlyArray<Key> {
    return this.membersOf(type).map((member) => this.get(member, name))
  }

  /** Reads ahead the keys that `get` is about to be asked for. */
  expect(wanted: Iterable<readonly [type: number, name: string]>): void {
    const missing = new Map<number, Array<string>>()
    for (const [type, name] of wanted) {
      for (const member of this.membersOf(type)) {
        if (!this.ofType(member).has(name) && !missing.get(member)?.push(name)) missing.set(member, [name])
      }
    }
    for (const [type, names] of missing) this.read(type, names)
  }

  flush(): void {
    for (const [type, keys] of this.byType) {
      const idle: Array<string> = []
      const busy: Array<Array<string | number>> = []
      for (const { key, stored, unfinished, holders, blocked, rejoined, head, widest } of keys.values()) {
        if (unfinished > 0) busy.push([key, unfinished, holders, blocked, rejoined, head, widest])
        else if (stored) idle.push(key)
      }
      if (idle.length > 0) {
        this.sql.run`
          DELETE FROM keys WHERE type = ${type} AND key IN (SELECT value FROM json_each(${JSON.stringify(idle)}))`
      }
      if (busy.length > 0) {
        this.sql.run`
          REPLACE INTO keys
          SELECT ${type}, value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4, value ->> 5, value ->> 6
          FROM jsonb_each(${JSON.stringify(busy)})`
      }
    }
    this.clear()
  }

  /** Forgets what is not written. */
  clear(): void {
    this.byType.clear()
    this.members.clear()
  }

  private ofType(type: number): Map<string, Key> {
    let keys = this.byType.get(type)
    if (keys === undefined) {
      keys = new Map()
      this.byType.set(type, keys)
    }
    return keys
  }

  private read(type: number, names: ReadonlyArray<string>): void {
    const rows = this.sql.json<[index: number, ...Array<number | null>]>`
      SELECT json_group_array(json_array(given.key, unfinished, holders, blocked, rejoined, head, widest))
      FROM json_each(${JSON.stringify(names)}) AS given LEFT JOIN keys ON keys.type = ${type} AND keys.key = given.value`
    const keys = this.ofType(type)
    for (const row of rows) {
      const key = names[row[0]] as string
      keys.set(key, {
        type,
        key,
        stored: row[1] !== null,
        unfinished: row[1] ?? 0,
        holders: row[2] ?? 0,
        blocked: row[3] ?? 0,
        rejoined: row[4] ?? 0,
        head: row[5] ?? 0,
        widest: row[6] ?? 0,
      })
    }
  }
}
