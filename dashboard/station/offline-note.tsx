import type { JSX } from 'preact';
import type { Station } from '../api/types.js';
import { connection } from '../state/live.js';
import { localTime } from '../text/format.js';
import { t } from '../text/language.js';

export function OfflineNote({ station: { online, lastSeenAt } }: { station: Station }): JSX.Element | null {
  if (online || connection.value !== 'live') return null;
  return (
    <p class="warning" role="status">
      <b>{t('This station is offline. Check its computer and its network.')}</b>{' '}
      {lastSeenAt && t('Last heard from at {time}.', { time: localTime(lastSeenAt) })}
    </p>
  );
}
