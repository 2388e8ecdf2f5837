//! A partition of the entries into groups.

/// Groups numbered from 0, each with its members in increasing order.
pub(crate) struct Groups {
    /// Each entry's group.
    group_of: Vec<usize>,
    members: Vec<usize>,
    /// Where each group starts in `members`, and where the last one ends.
    starts: Vec<usize>,
}

impl Groups {
    /// The entries of equal label form a group. Groups are numbered in the order of their labels.
    pub fn from_labels(labels: &[usize]) -> Self {
        let mut members: Vec<usize> = (0..labels.len()).collect();
        members.sort_by_key(|&i| labels[i]);
        let (mut group_of, mut starts) = (vec![0; labels.len()], vec![0]);
        for (group, run) in members.chunk_by(|&a, &b| labels[a] == labels[b]).enumerate() {
            run.iter().for_each(|&i| group_of[i] = group);
            starts.push(starts[group] + run.len());
        }
        Self { group_of, members, starts }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn group_of(&self, entry: usize) -> usize {
        self.group_of[entry]
    }

    pub fn members(&self, group: usize) -> &[usize] {
        &self.members[self.starts[group]..self.starts[group + 1]]
    }

    /// The members of each group in turn.
    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        (0..self.len()).map(|group| self.members(group))
    }
}
