"""From a scan to a file of slices, a slab at a time, here or on a Dask cluster.

`job` has the steps in order, for the command and for `front`; `options` sorts their keywords.
`work` says what a slab is, `budget` how tall it may be, and `local` and `cluster` run the slabs.
`worker` is the cluster's task, `health` follows its workers, and `watch` the scan's files.
No value depends on the height of a slab, so a run can be resumed with other resources.
"""
