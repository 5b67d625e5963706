import * as Effect from "effect/Effect"
import { JobNotFound, type StoreError } from "../Errors.js"
import { type JobSummary, type State, stages } from "../store/Records.js"
import { JobReader } from "../store/Store.js"
import { nextTurn } from "../values/Time.js"

export interface TreeNode {
  readonly id: string
  readonly type: string
  readonly state: State
  readonly parent: string | null
  readonly progress: number | null
}

export interface Tree {
  /** The topmost job listed. */
  readonly root: string
  /** The job's ancestors, the job, then its descendants level by level: parents before their children. */
  readonly jobs: ReadonlyArray<TreeNode>
  /** Some were left out. List a job's children by `parent` to see them all. */
  readonly cut: boolean
}

const MOST_ANCESTORS = 50
const MOST_DESCENDANTS = 200

const nodeOf = ({ id, type, stage, parent, progress }: JobSummary): TreeNode => ({
  id,
  type,
  state: stages[stage],
  parent,
  progress,
})

export const tree = (id: string): Effect.Effect<Tree, JobNotFound | StoreError, JobReader> =>
  Effect.gen(function* () {
    const store = yield* JobReader
    const line: Array<TreeNode> = []
    let above: string | null = id
    while (above !== null && line.length <= MOST_ANCESTORS) {
      const [job]: ReadonlyArray<JobSummary> = yield* store.getSummaries([above])
      if (job === undefined) return yield* new JobNotFound({ id })
      line.unshift(nodeOf(job))
      above = job.parent
    }
    const below = line.slice(-1)
    let cut = above !== null
    for (const { id: parent } of below) {
      // With many types, each of up to 200 lists can take milliseconds.
      yield* nextTurn
      const room = MOST_DESCENDANTS + 1 - below.length
      const children = yield* store.listSummaries({ parent, order: "oldest", limit: room + 1 })
      below.push(...children.slice(0, room).map(nodeOf))
      if (children.length <= room) continue
      cut = true
      break
    }
    return { root: (line[0] as TreeNode).id, jobs: [...line, ...below.slice(1)], cut }
  })
