import type { JSX } from 'preact';
import type { Job } from '../api/types.js';
import { t } from '../text/language.js';

export const VERDICTS = {
  queued: 'Waiting',
  running: 'Running',
  passed: 'PASS',
  failed: 'FAIL',
  faulted: 'FAULT',
  refused: 'REFUSED',
  cancelled: 'STOPPED',
} as const;

const MARKS: Partial<Record<string, string>> = {
  passed: 'M4 13l5.5 5.5L20 6',
  failed: 'M5 5l14 14M19 5L5 19',
  faulted: 'M12 4v10m0 5.5v.5',
  refused: 'M4 12h16',
  cancelled: 'M6 6h12v12H6z',
};

/** A shape for each verdict, so that none relies on its colour. */
export function Mark({ state }: { state: string }): JSX.Element | null {
  const outline = MARKS[state];
  if (!outline) return null;
  return (
    <svg class="mark" viewBox="0 0 24 24" aria-hidden="true">
      <path d={outline} />
    </svg>
  );
}

export function Verdict({ state }: { state: Job['state'] }): JSX.Element {
  return (
    <span class="verdict" data-look={state}>
      <Mark state={state} />
      {t(VERDICTS[state])}
    </span>
  );
}
