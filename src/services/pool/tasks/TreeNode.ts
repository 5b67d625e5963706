import type * as Exit from "effect/Exit"

/** A task's place in a tree. Only tasks that have a parent, children or a finishing step have one. */
export class TreeNode<Task extends { readonly input: unknown }> {
  /** Its unfinished children. */
  readonly children = new Set<Task>()
  /** Every child it spawned, in order; kept only for a finishing step. */
  readonly spawned: Array<Task> = []
  /** What its handler, or its finishing step, succeeded with. */
  success: Exit.Success<unknown, unknown> | undefined = undefined
  finishing = false
  /** How many of its ancestors, counted from its parent, have a handler that waits for their child. */
  readonly waitDepth: number
  /** The tree's tasks by `unique` value, finished ones too. */
  readonly uniques: Map<string, Task>
  private identities: Map<string, { readonly entries: Array<Task>; attempt: object; used: number }> | undefined

  constructor(
    readonly parent: Task | undefined,
    /** Its parent's handler waits for it and deals with its failure. It does not outlive that attempt. */
    readonly awaited: boolean,
    /** The parent's node. */
    above?: TreeNode<Task>,
  ) {
    this.uniques = above?.uniques ?? new Map()
    this.waitDepth = awaited ? (above?.waitDepth ?? 0) + 1 : 0
  }

  /** Answers with `child`, or with the task that an earlier attempt spawned in its place: same input, same position. */
  identify(child: Task, attempt: object): Task {
    this.identities ??= new Map()
    const identity = `${this.finishing}${textOf(child.input)}`
    const same = this.identities.get(identity) ?? { entries: [], attempt, used: 0 }
    this.identities.set(identity, same)
    if (same.attempt !== attempt) Object.assign(same, { attempt, used: 0 })
    if (same.used === same.entries.length) same.entries.push(child)
    return same.entries[same.used++] as Task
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
