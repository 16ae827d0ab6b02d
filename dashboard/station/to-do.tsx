import type { JSX } from 'preact';
import type { Slot } from '../api/types.js';
import { adviceFor } from '../text/advice.js';
import { needsAction, type Look } from './look.js';

/** What to do about each failure, for fixtures whose tiles are too small to say it. */
export function ToDo({ tiles }: { tiles: { slot: Slot; look: Look }[] }): JSX.Element {
  const slotsByAdvice = new Map<string, string[]>();
  for (const { slot, look } of tiles) {
    const error = slot.job?.error;
    if (!error || !needsAction(look)) continue;
    const advice = adviceFor(error.code) ?? error.hint;
    slotsByAdvice.set(advice, [...(slotsByAdvice.get(advice) ?? []), slot.name]);
  }
  return (
    <ul class="to-do">
      {[...slotsByAdvice].map(([advice, slots]) => (
        <li key={advice}>
          <b>{slots.join(', ')}</b> {advice}
        </li>
      ))}
    </ul>
  );
}
