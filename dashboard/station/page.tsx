import type { JSX } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Station } from '../api/types.js';
import { connection, stations } from '../state/live.js';
import { route } from '../state/route.js';
import { useScans } from '../state/scanner.js';
import { may } from '../state/session.js';
import { stored } from '../state/stored.js';
import { t } from '../text/language.js';
import { Controls } from './controls.js';
import { Figures } from './figures.js';
import { Loading } from './loading.js';
import { columnsOf, isRetryable, lookOf } from './look.js';
import { OfflineNote } from './offline-note.js';
import { SetupBar } from './setup-bar.js';
import { SlotDialog } from './slot-dialog.js';
import { useVerdictSounds } from './sound.js';
import { Tile } from './tile.js';
import { ToDo } from './to-do.js';

const lastStation = stored('station', '');
route.subscribe(({ page, subject }) => page === 'station' && subject && (lastStation.value = subject));

export function StationPage(): JSX.Element {
  const station = stations.value.find(({ name }) => name === lastStation.value) ?? stations.value[0];
  if (station) return <StationView key={station.name} station={station} />;
  return (
    <main class="page">{connection.value === 'live' && <p class="empty">{t('No station has reported yet.')}</p>}</main>
  );
}

function StationView({ station }: { station: Station }): JSX.Element {
  const loading = useMemo(() => new Loading(station.name), []);
  const [opened, setOpened] = useState<string>();
  const isLive = connection.value === 'live';
  useVerdictSounds(station);
  useScans((code) => {
    setOpened(undefined);
    if (may('operator')) loading.scan(code);
  });

  const tiles = station.slots.map((slot) => {
    const barcode = loading.barcodes.value.get(slot.name) ?? loading.panel.value;
    return { slot, barcode, look: lookOf(slot, isLive, barcode !== undefined) };
  });
  // A run started elsewhere, as by the fixture's button, has not used these scans, and they would cover its verdicts.
  const isOvertaken = tiles.some(({ slot, barcode }) => barcode !== undefined && slot.state === 'busy');
  useEffect(() => void (isOvertaken && loading.clear()), [isOvertaken]);
  const next = loading.barcodes.value.size > 0 || loading.aimedAt.value ? loading.nextSlot : undefined;
  const columns = columnsOf(station);
  const openTile = tiles.find(({ slot }) => slot.name === opened);
  return (
    <main class="station">
      <div class="station-bar">
        <SetupBar station={station} loading={loading} />
        <Figures station={station} />
      </div>
      <OfflineNote station={station} />
      <div class="tiles" style={{ '--columns': String(columns) }}>
        {tiles.map((tile) => (
          <Tile
            key={tile.slot.name}
            {...tile}
            isNext={tile.slot.name === next}
            onOpen={() => setOpened(tile.slot.name)}
          />
        ))}
      </div>
      {(columns > 4 || tiles.length > 2 * columns) && <ToDo tiles={tiles} />}
      {may('operator') && (
        <Controls
          station={station}
          loading={loading}
          retryable={tiles.filter(({ look }) => isRetryable(look)).map(({ slot }) => slot)}
        />
      )}
      {openTile && (
        <SlotDialog {...openTile} station={station.name} loading={loading} onClose={() => setOpened(undefined)} />
      )}
    </main>
  );
}
