import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { list, post } from '../api/client.js';
import type { BarcodeRule, Recipe, RecipeReport, Sequence } from '../api/types.js';
import { attempt } from '../state/notice.js';
import { t } from '../text/language.js';
import { Card } from '../ui/display.js';
import { Choice, TextField } from '../ui/form.js';
import { ProblemNote } from '../ui/problem.js';
import { useLoad, useSettled } from '../ui/use-load.js';
import { MemoryMap } from './memory-map.js';
import { PartSearch } from './part-search.js';
import { CHOICES, isWorthChecking, partName, recipeOf, type Draft } from './recipe-draft.js';
import { ImageRows, PatchRows } from './recipe-rows.js';

async function dryRun(draft: Draft): Promise<RecipeReport | null> {
  return isWorthChecking(draft) ? post('/recipes/check', recipeOf(draft)) : null;
}

function BarcodeFields({
  rule = {},
  onChange,
}: {
  rule?: BarcodeRule;
  onChange: (rule: BarcodeRule) => void;
}): JSX.Element {
  return (
    <>
      <Choice
        label={t('Barcode')}
        value={rule.panel ? 'panel' : rule.required ? 'board' : ''}
        options={[
          ['', t('Optional')],
          ['board', t('One for each board')],
          ['panel', t('One for the panel')],
        ]}
        onChange={(kind) => onChange({ ...rule, required: kind !== '', panel: kind === 'panel' || undefined })}
      />
      <TextField
        label={t('Barcode pattern (optional)')}
        value={rule.pattern ?? ''}
        placeholder="PCB-\d{6}"
        onInput={(pattern) => onChange({ ...rule, pattern: pattern || undefined })}
      />
    </>
  );
}

export function RecipeEditor({ initial, onClose }: { initial: Draft; onClose: () => void }): JSX.Element {
  const [draft, setDraft] = useState(initial);
  const { recipe } = draft;
  const change = (fields: Partial<Recipe>): void =>
    setDraft((last) => ({ ...last, recipe: { ...last.recipe, ...fields } }));
  const listed = useLoad(() => list<Sequence>('/sequences'), []).value ?? [];
  // The MES's sequence gives nothing but the serial, and is listed only once it has given one.
  const sequences = listed.filter(({ kind }) => kind !== 'interlock');
  const settled = useSettled(JSON.stringify(draft));
  const check = useLoad(() => dryRun(JSON.parse(settled) as Draft), [settled]);
  // Half a part name is a search, not a mistake.
  const isUnfinished = check.value === null || check.problem?.code === 'unknown-part';
  // Saving waits for the dry run of this very draft, so that its warnings have been on the screen.
  const isChecked = !!check.value && settled === JSON.stringify(draft);
  return (
    <div class="pair editor">
      <Card title={initial.recipe.name ? t('Next revision of {name}', { name: initial.recipe.name }) : t('New recipe')}>
        <div class="fields">
          <TextField label={t('Name')} value={recipe.name} onInput={(name) => change({ name })} />
          <TextField label={t('Operation')} value={recipe.operation} onInput={(operation) => change({ operation })} />
          <PartSearch value={partName(recipe.part)} onChange={(part) => change({ part })} />
          <Choice
            label={t('Serials from')}
            value={recipe.serial?.sequence ?? ''}
            options={[['', t('None')], ...sequences.map(({ name }) => name), '@interlock']}
            onChange={(sequence) => change({ serial: sequence ? { sequence } : undefined })}
          />
        </div>
        <ImageRows rows={recipe.images} onChange={(images) => change({ images })} />
        <PatchRows rows={recipe.patches} sequences={sequences} onChange={(patches) => change({ patches })} />
        <h3>{t('Rules')}</h3>
        <div class="fields">
          {Object.entries(CHOICES).map(([key, [label, words]]) => (
            <Choice
              key={key}
              label={t(label)}
              value={String(recipe[key] ?? Object.keys(words)[0])}
              options={Object.entries(words).map(([word, phrase]) => [word, t(phrase)])}
              onChange={(word) => change({ [key]: word })}
            />
          ))}
          <BarcodeFields rule={recipe.barcode} onChange={(barcode) => change({ barcode })} />
        </div>
        <details open={initial.further !== ''}>
          <summary>{t('Further settings, as JSON')}</summary>
          <textarea
            aria-label={t('Further settings, as JSON')}
            rows={6}
            spellcheck={false}
            placeholder='{ "maxBaud": 460800 }'
            value={draft.further}
            onInput={(event) => setDraft({ recipe, further: event.currentTarget.value })}
          />
        </details>
      </Card>
      <Card title={t('Memory map')}>
        {isUnfinished && <p class="empty">{t('Give a name, a part from the list and an image to see the map.')}</p>}
        {check.value && <MemoryMap report={check.value} />}
        {!isUnfinished && <ProblemNote problem={check.problem} />}
        <div class="actions">
          <button
            class="primary"
            disabled={!isChecked}
            onClick={() => void attempt(() => post('/recipes', recipeOf(draft)).then(onClose))}
          >
            {t('Save recipe')}
          </button>
          <button onClick={onClose}>{t('Cancel')}</button>
        </div>
      </Card>
    </div>
  );
}
