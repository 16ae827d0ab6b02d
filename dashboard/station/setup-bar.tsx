import type { JSX } from 'preact';
import { list } from '../api/client.js';
import type { RecipeRevision, Station, StationSetup, WorkOrder } from '../api/types.js';
import { stations } from '../state/live.js';
import { linkTo } from '../state/route.js';
import { may } from '../state/session.js';
import { t } from '../text/language.js';
import { Choice } from '../ui/form.js';
import { useLoad } from '../ui/use-load.js';
import type { Loading } from './loading.js';
import { play, sound } from './sound.js';

const REFRESH_MS = 10_000;

function toggleSound(): void {
  sound.value = sound.value === 'on' ? 'off' : 'on';
  play('good');
}

export function SetupBar({ station, loading }: { station: Station; loading: Loading }): JSX.Element {
  const recipes = useLoad(() => list<RecipeRevision>('/recipes'), [], REFRESH_MS).value ?? [];
  const orders = useLoad(() => list<WorkOrder>('/work-orders', { state: 'open' }), [], REFRESH_MS).value ?? [];
  const { recipe, workOrder, mode } = station.setup;
  const disabled = !may('operator');
  return (
    <div class="fields">
      {stations.value.length > 1 && (
        <Choice
          label={t('Station')}
          value={station.name}
          options={stations.value.map(({ name }) => name)}
          onChange={(name) => (location.hash = linkTo('station', name))}
        />
      )}
      <Choice
        label={t('Work order')}
        value={workOrder ?? ''}
        options={[['', t('None')], ...orders.map(({ name }) => name)]}
        disabled={disabled}
        onChange={(name) => loading.setUp(name ? { workOrder: name, recipe: null } : { workOrder: null })}
      />
      <Choice
        label={t('Recipe')}
        value={recipe ?? ''}
        options={[['', t('None')], ...recipes.filter(({ retiredAt }) => !retiredAt).map(({ name }) => name)]}
        disabled={disabled || workOrder !== null}
        onChange={(name) => loading.setUp(name ? { recipe: name } : { recipe: null, mode: 'manual' })}
      />
      <Choice
        label={t('Mode')}
        value={mode}
        options={[
          ['manual', t('Manual')],
          ['auto', t('Auto')],
        ]}
        disabled={disabled}
        onChange={(chosen) => loading.setUp({ mode: chosen as StationSetup['mode'] })}
      />
      <button onClick={toggleSound}>{t(sound.value === 'on' ? 'Sound on' : 'Sound off')}</button>
    </div>
  );
}
