import { listableTypes } from "../data/Rights.js"
import type { JobType } from "../data/Wire.js"

interface Props {
  readonly types: ReadonlyArray<JobType>
  /** It is listed even if the store has no such type. */
  readonly value: string | undefined
  /** The option for no type. Default: all types, if the token can list them together. */
  readonly none?: string
  readonly onPick: (type: string | undefined) => void
}

export const TypeSelect = ({ types, value, none, onPick }: Props) => (
  <select aria-label="Type" value={value ?? ""} onChange={(event) => onPick(event.currentTarget.value || undefined)}>
    {(none !== undefined || listableTypes()[0] === undefined) && <option value="">{none ?? "All types"}</option>}
    {[...new Set([...types.map(({ type }) => type), ...(value === undefined ? [] : [value])])].map((name) => (
      <option key={name} value={name}>
        {name}
      </option>
    ))}
  </select>
)
