# Copy to .github/workflows/. It comments on each pull request with what changes for the filters, and fails
# if someone would see more, unless the pull request has the label "widens-access".
#
# It needs rlsgen and @electric-sql/pglite among the project's devDependencies, and no server and no secret.
name: rlsgen

on:
  pull_request:
    types: [opened, synchronize, reopened, labeled, unlabeled]

permissions:
  contents: read
  pull-requests: write

env:
  SCHEMA: db/migrations

jobs:
  review:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          # The checkout is the pull request merged into its base, which is therefore HEAD^1.
          fetch-depth: 2
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm ci

      - name: Compare
        id: compare
        run: |
          status=0
          npx rlsgen diff --base HEAD^1 --schema-file "$SCHEMA" --format markdown --fail-on widen > rlsgen.md || status=$?
          [ "$status" != 1 ]
          cat rlsgen.md >> "$GITHUB_STEP_SUMMARY"
          echo "status=$status" >> "$GITHUB_OUTPUT"

      - name: Comment
        # The token of a fork's pull request cannot comment. The job's summary has the same text.
        if: github.event.pull_request.head.repo.fork == false
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.number }}
        run: gh pr comment "$NUMBER" --body-file rlsgen.md --edit-last --create-if-none

      - name: Gate
        if: ${{ !contains(github.event.pull_request.labels.*.name, 'widens-access') }}
        env:
          STATUS: ${{ steps.compare.outputs.status }}
        run: '[ "$STATUS" = 0 ]'
