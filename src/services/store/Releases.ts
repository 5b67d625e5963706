import { StoreError } from "../Errors.js"

/** The version in package.json. It is written out because an application's bundler may leave that file behind. */
export const RELEASE = "0.2.0"

/**
 * The oldest release, and its format, that may use a store which this release has upgraded. A migration that only adds
 * what older code can ignore leaves it alone. Any other raises it, and so needs every older process to stop.
 */
export const OLDEST = { format: 2, release: "0.2.0" } as const

/** Orders two versions. A prerelease comes before its release. */
export const compareReleases = (left: string, right: string): number => {
  const key = (release: string): string => (release.includes("-") ? release : `${release}-zzz`)
  return key(left).localeCompare(key(right), "en", { numeric: true })
}

/** What a store records, from format 2 on, about who may use it. */
export interface Compatibility {
  /** The format of which this is said. */
  readonly format: number
  readonly oldest_format: number
  readonly oldest_release: string
}

export const laterFormat = (location: string, found: number, known: number, needed?: string): StoreError =>
  new StoreError({
    reason: "incompatible",
    message: `The store ${location} has format ${found}, and this release of jobscope (${RELEASE}) knows formats up to ${known}. It was left untouched. Upgrade jobscope${needed === undefined ? "" : ` to ${needed} or later`}.`,
  })

/** Throws unless a store of a format later than `known` says that this release may still use it. */
export const checkLater = (location: string, found: number, known: number, record: Compatibility | undefined): void => {
  if (record?.format !== found) throw laterFormat(location, found, known)
  if (record.oldest_format > known) throw laterFormat(location, found, known, record.oldest_release)
}
