import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { list, path, post } from '../api/client.js';
import type { RecipeRevision } from '../api/types.js';
import { localTime } from '../text/format.js';
import { t } from '../text/language.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Card, Table } from '../ui/display.js';
import { useLoad } from '../ui/use-load.js';
import { draftOf, NEW_DRAFT, partName, type Draft } from './recipe-draft.js';
import { RecipeEditor } from './recipe-editor.js';

export function RecipesTab(): JSX.Element {
  const recipes = useLoad(() => list<RecipeRevision>('/recipes'), []);
  const [edited, setEdited] = useState<Draft>();
  const close = (): void => {
    setEdited(undefined);
    recipes.reload();
  };
  if (edited) return <RecipeEditor initial={edited} onClose={close} />;

  const actions = (recipe: RecipeRevision): JSX.Element => (
    <div class="actions">
      <button onClick={() => setEdited(draftOf(recipe))}>{t('Edit')}</button>
      {recipe.retiredAt ? (
        t('Retired')
      ) : (
        <ConfirmButton
          action={t('Retire')}
          consequence={t('This revision is barred for good. Runs go back to the one before it, if there is one.')}
          submit={() => post(path`/recipes/${recipe.name}/revisions/${recipe.revision}/retire`).then(recipes.reload)}
        />
      )}
    </div>
  );
  return (
    <Card title={t('Recipes')}>
      <Table
        rows={recipes}
        keyOf={({ name }) => name}
        columns={[
          [t('Name'), ({ name }) => <b>{name}</b>],
          [t('Revision'), ({ revision }) => revision],
          [t('Part'), ({ part }) => partName(part)],
          ['CRC-32', ({ imageCrc32 }) => <code>{imageCrc32}</code>],
          [t('Created'), ({ createdAt, createdBy }) => `${localTime(createdAt)} · ${createdBy}`],
          ['', actions],
        ]}
      />
      <button class="primary" onClick={() => setEdited(NEW_DRAFT)}>
        {t('New recipe')}
      </button>
    </Card>
  );
}
