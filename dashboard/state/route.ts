import { signal } from '@preact/signals';
import { notice } from './notice.js';

interface Route {
  page: string;
  /** The station, unit or set-up tab that the page shows. */
  subject: string;
}

function readRoute(): Route {
  const [, page = '', subject = ''] = location.hash.split('/');
  try {
    return { page, subject: decodeURIComponent(subject) };
  } catch {
    return { page, subject };
  }
}

export const route = signal(readRoute());

addEventListener('hashchange', () => {
  route.value = readRoute();
  notice.value = undefined;
});

export function linkTo(page: string, subject?: string): string {
  return subject ? `#/${page}/${encodeURIComponent(subject)}` : `#/${page}`;
}
