import type { JSX } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import type { Slot, Station } from '../api/types.js';
import { connection, startRefusals } from '../state/live.js';
import { partialScan } from '../state/scanner.js';
import { t } from '../text/language.js';
import type { Loading } from './loading.js';

/** No scanner types a function key, and a foot switch can be set to send one. */
const START_KEY = 'F2';

interface Props {
  station: Station;
  loading: Loading;
  retryable: Slot[];
}

function promptFor({ name, setup, slots }: Station, loading: Loading): string {
  const slot = loading.nextSlot;
  if (Object.hasOwn(startRefusals.value, name)) return startRefusals.value[name]!;
  if (!setup.recipe) return t('Scan a work order, or choose what to program');
  if (setup.mode === 'auto') return t('Seat a board. It starts by itself');
  if (loading.panel.value !== undefined) return t('Panel scanned. Press Start');
  if (loading.hasScans || loading.aimedAt.value)
    return slot === undefined ? t('All scanned. Press Start') : t('Scan slot {slot}, or press Start', { slot });
  return t(slots.some(({ state }) => state === 'busy') ? 'Programming…' : 'Seat and scan the boards, then press Start');
}

export function Controls({ station, loading, retryable }: Props): JSX.Element {
  const isLive = connection.value === 'live';
  const isRunning = station.slots.some(({ job }) => job?.state === 'running');
  const hasStart = station.setup.mode === 'manual';
  const canStart =
    isLive && hasStart && station.slots.some(({ state }) => state === 'idle') && (!isRunning || loading.hasScans);

  useLayoutEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key === START_KEY && !event.repeat && canStart) loading.start();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, [canStart]);

  const ignoreEnter = (event: KeyboardEvent): void => {
    if (event.key === 'Enter') event.preventDefault();
  };

  return (
    <div class="controls" onKeyDown={ignoreEnter}>
      <output>{partialScan.value || (isLive ? promptFor(station, loading) : t('Connecting…'))}</output>
      {loading.hasScans && <button onClick={() => loading.clear()}>{t('Clear scans')}</button>}
      {isRunning && isLive && <button onClick={() => loading.stop()}>{t('Stop')}</button>}
      {retryable.length > 0 && (
        <button onClick={() => loading.retry(retryable)}>{t('Retry {n} failed', { n: retryable.length })}</button>
      )}
      {hasStart && (
        <button class="primary start" disabled={!canStart} onClick={() => loading.start()}>
          {t('Start')} <kbd>{START_KEY}</kbd>
        </button>
      )}
    </div>
  );
}
