import { createRequire } from "node:module"
import { StoreError } from "../../../services/Errors.js"

const major = (version: string): number => Number.parseInt(version, 10)

const installedVersion = (): string => {
  try {
    return createRequire(import.meta.url)("better-sqlite3/package.json").version
  } catch {
    // An application's bundler may have left the manifest behind.
    return "0"
  }
}

/**
 * better-sqlite3 13 needs Node 22, and on an older one its first connection is a segmentation fault. npm heeds that
 * when it chooses a version; pnpm and Yarn do not.
 */
export const checkBinding = (node = process.versions.node, binding = installedVersion): void => {
  if (major(node) >= 22 || major(binding()) < 13) return
  throw new StoreError({
    reason: "incompatible",
    message: `better-sqlite3 ${binding()} needs Node 22 or later, and this is Node ${node}. Upgrade Node, or install better-sqlite3 12: put "better-sqlite3": "^12.11.1" under "resolutions" (Yarn) or "overrides" (pnpm, npm), and install again.`,
  })
}
