import type { JSX } from 'preact';
import type { Station } from '../api/types.js';
import { connection, stations } from '../state/live.js';
import { linkTo } from '../state/route.js';
import { columnsOf, lookOf } from '../station/look.js';
import { OfflineNote } from '../station/offline-note.js';
import { HEADLINES } from '../station/tile.js';
import { NO_VALUE } from '../text/format.js';
import { t } from '../text/language.js';
import { Facts } from '../ui/display.js';
import { Mark } from '../ui/verdict.js';

function StationCard({ station }: { station: Station }): JSX.Element {
  const { name, online, setup, slots } = station;
  const isLive = connection.value === 'live';
  const status = !isLive ? 'Unknown' : online ? 'Online' : 'Offline';
  return (
    <section class="card" aria-label={name}>
      <header>
        <h2>
          <a href={linkTo('station', name)}>{name}</a>
        </h2>
        <span class="status" data-status={status}>
          {t(status)}
        </span>
      </header>
      <Facts
        facts={[
          [t('Work order'), setup.workOrder ?? NO_VALUE],
          [t('Recipe'), setup.recipe ?? NO_VALUE],
          [t('Mode'), t(setup.mode === 'auto' ? 'Auto' : 'Manual')],
        ]}
      />
      <div class="slot-map" style={{ '--columns': String(columnsOf(station)) }}>
        {slots.map((slot) => {
          const look = lookOf(slot, isLive, false);
          return (
            <span key={slot.name} data-look={look} title={`${slot.name}: ${t(HEADLINES[look])}`}>
              <Mark state={look} />
              <b>{slot.name}</b>
            </span>
          );
        })}
      </div>
      <OfflineNote station={station} />
    </section>
  );
}

export function FactoryPage(): JSX.Element {
  return (
    <main class="page factory">
      {stations.value.map((station) => (
        <StationCard key={station.name} station={station} />
      ))}
    </main>
  );
}
