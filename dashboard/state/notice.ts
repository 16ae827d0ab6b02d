import { signal } from '@preact/signals';
import { asProblem, type Problem } from '../api/client.js';

/** Why the last scan or press did nothing. */
export const notice = signal<Problem | undefined>(undefined);

export async function attempt(action: () => unknown): Promise<void> {
  notice.value = undefined;
  try {
    await action();
  } catch (error) {
    notice.value = asProblem(error);
  }
}
