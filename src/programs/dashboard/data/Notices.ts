import { shared } from "./Shared.js"

export interface Notice {
  readonly text: string
  /** Unset for a full success. A `warning` says that less was done than was asked. */
  readonly tone?: "warning" | "error" | undefined
  readonly href?: string | undefined
}

/** The outcome of the latest action. */
export const notice = shared<Notice | null>(null)
