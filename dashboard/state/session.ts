import { signal } from '@preact/signals';
import { ROLES, type Role } from '../../core/roles.js';
import { asProblem, get, request } from '../api/client.js';
import type { User } from '../api/types.js';
import { attempt } from './notice.js';

const RETRY_MS = 2000;

/** Undefined until the daemon has been asked. */
export const user = signal<User | null | undefined>(undefined);

export function may(role: Role): boolean {
  return !!user.value && ROLES.indexOf(user.value.role) >= ROLES.indexOf(role);
}

export function signIn(token: string): Promise<void> {
  return attempt(async () => (user.value = await request<User>('POST', 'session', { token })));
}

export function signOut(): Promise<void> {
  return attempt(async () => {
    await request('DELETE', 'session');
    user.value = null;
  });
}

async function resume(): Promise<void> {
  try {
    user.value = await get<User>('/me');
  } catch (error) {
    user.value ??= null;
    // A screen that starts before the database must not need a person to sign it in again.
    if (asProblem(error).code !== 'unauthorized') setTimeout(() => user.value ?? void resume(), RETRY_MS);
  }
}

async function followSignInLink(): Promise<void> {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  if (token === undefined) return;
  history.replaceState(null, '', location.pathname);
  // URLSearchParams would take a token's + for a space.
  await signIn(new URLSearchParams(`token=${token.replaceAll('+', '%2B')}`).get('token')!);
}

export function startSession(): void {
  addEventListener('hashchange', () => void followSignInLink());
  void followSignInLink().then(() => (user.value ? undefined : resume()));
}
